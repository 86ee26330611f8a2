import signal
import socket

import pytest

from tests.backends.stand_in import MACHINE, TOKEN, StandIn
from tests.pipeline.conftest import qlt, refusal  # noqa: F401

collect_ignore = ["schedule.py", "ibm_stand_in.py"]  # They need extras, and hold no test.


@pytest.fixture(autouse=True)
def no_real_server(monkeypatch):
    """Whoever runs the tests may have a real machine set up."""
    for name in ("IQM_SERVER_URL", "IQM_QUANTUM_COMPUTER", "IQM_TOKEN", "IQM_TOKENS_FILE", "QISKIT_IBM_TOKEN"):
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


@pytest.fixture
def ibm(monkeypatch, tmp_path_factory, no_real_server):
    """IBM's real client over the stand-in, with a made-up key, no saved account and no network."""
    management = pytest.importorskip("qiskit_ibm_runtime.accounts.management")
    from tests.backends.ibm_stand_in import INSTANCE, KEY, IbmStandIn

    stand_in = IbmStandIn()
    for owner, name in ((socket, "getaddrinfo"), (socket.socket, "connect")):
        monkeypatch.setattr(owner, name, lambda *_, **__: pytest.fail("a request went past the stand-in"))
    monkeypatch.setattr("requests.adapters.HTTPAdapter.send", lambda _, request, **__: stand_in.send(request))
    accounts = tmp_path_factory.mktemp("accounts") / "qiskit-ibm.json"
    monkeypatch.setattr(management, "_DEFAULT_ACCOUNT_CONFIG_JSON_FILE", str(accounts))
    for name in ("QISKIT_IBM_URL", "QISKIT_IBM_CHANNEL"):
        monkeypatch.delenv(name, raising=False)
    for name, value in {"QISKIT_IBM_TOKEN": KEY, "QISKIT_IBM_INSTANCE": INSTANCE, "USAGE_DATA_OPT_OUT": "True"}.items():
        monkeypatch.setenv(name, value)
    return stand_in
