import signal

import pytest

from tests.backends.stand_in import MACHINE, TOKEN, StandIn
from tests.pipeline.conftest import qlt, refusal  # noqa: F401

collect_ignore = ["schedule.py"]  # It needs the extra iqm, and holds no test.


@pytest.fixture(autouse=True)
def no_real_server(monkeypatch):
    """Whoever runs the tests may have a real machine set up."""
    for name in ("IQM_SERVER_URL", "IQM_QUANTUM_COMPUTER", "IQM_TOKEN", "IQM_TOKENS_FILE"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture(autouse=True)
def interruptible():
    """A shell starts background jobs with Ctrl-C ignored."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.fixture
def server(monkeypatch, no_real_server):
    pytest.importorskip("iqm.iqm_client")
    stand_in = StandIn()
    monkeypatch.setenv("IQM_SERVER_URL", stand_in.url)
    monkeypatch.setenv("IQM_QUANTUM_COMPUTER", MACHINE)
    monkeypatch.setenv("IQM_TOKEN", TOKEN)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    yield stand_in
    stand_in.close()
    assert "unknown" not in stand_in.requests


@pytest.fixture
def adapter(server):
    """Makes IQM's own Qiskit backend, for the server as it is then."""
    provider = pytest.importorskip("iqm.qiskit_iqm").IQMProvider
    return lambda **options: provider(server.url, quantum_computer=server.names[0]).get_backend(**options)
