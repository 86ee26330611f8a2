import json
import shutil

import pytest

from qlt import load_analysis
from tests.backends.conftest import no_real_server, server  # noqa: F401
from tests.pipeline.conftest import blank_figures, qlt  # noqa: F401
from tests.release.pins import RELEASES


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    """What one release wrote. Tests only read it."""
    return request.param


@pytest.fixture
def again(release, qlt, tmp_path):  # noqa: F811
    """Give a command of the release to today's qlt, in a copy of what the release left behind."""
    shutil.copytree(release, tmp_path, dirs_exist_ok=True)
    commands = json.loads((release / "commands.json").read_text())
    return lambda name: qlt(*commands[name], f"output_dir={name}")


@pytest.fixture
def no_fit(release, monkeypatch):
    """For tests of which counts are taken up: the release's own analysis of a run stands in for every fit."""
    stored = load_analysis(release / "run")
    monkeypatch.setattr("qlt.pipeline.scopes.analyze", lambda *_, **__: stored)


@pytest.fixture
def old_server(release, server):  # noqa: F811
    """The stand-in, which still has the results of the release's jobs, and must get no new one."""
    for job, results in json.loads((release / "server.json").read_text()).items():
        server.jobs[job] = {"looks": 0, "fails": False, "request": {"circuits": []}, "results": results}
    yield server
    assert "submit" not in server.requests
