"""What only releases after the first one could store: a hidden system, a chip, a plan and a project."""

import inspect
import json
import re
import shlex
import subprocess
from pathlib import Path

import numpy as np
import pytest
import yaml

from qlt import error_budget, load_analysis, read_counts, read_patches
from qlt.pipeline.config.schema import Config
from qlt.pipeline.config.validation import build
from qlt.pipeline.preflight import stored_plan
from qlt.pipeline.runs import patches as chip_analysis
from qlt.pipeline.versioning import stages as dvc_stages
from tests.pipeline.helpers import python, snapshot
from tests.release.pins import RELEASES, paid_for

LATER = [release for release in RELEASES if (release / "project.json").exists()]
assert LATER
pytestmark = pytest.mark.parametrize("release", LATER, ids=lambda folder: folder.name)


def test_a_stored_hidden_system_still_enters_the_predictions(release):
    """After 1/(2ζ) the spectator's branches cancel all coherence: the infidelity is 1 − (1 + exp(−t/T1))/4 = 0.513."""
    analysis = load_analysis(release / "hidden_run")
    assert [cause["kind"] for cause in analysis.summary()["verdict"]["causes"]] == ["dispersive"]
    assert re.search(r"\b(51\.\d%|0\.51\d)", str(error_budget(analysis, 1 / (2 * 0.3))))


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
def test_a_stored_chip_gets_its_pages(release, again, qlt):
    qlt("pages", "chip", "q2")
    assert "q0-q1" in Path("chip/report.html").read_text()
    assert len(list(Path("chip").rglob("*.html"))) == 2
    assert paid_for("chip") == paid_for(release / "chip")


@pytest.mark.slow
def test_a_patch_that_the_release_left_finished_is_analysed_by_todays_code(release, again, monkeypatch):
    analysis, analysed = load_analysis(release / "chip"), []

    def spy(counts, **_):
        analysed.append(counts.qubits)
        return analysis.patches["q2" if counts.qubits == 1 else "q0-q1"]

    spy.__signature__ = inspect.signature(chip_analysis.analyze)
    monkeypatch.setattr(chip_analysis, "analyze", spy)
    assert Path("chip/unfinished/q2.npz").exists()
    again("chip")
    assert sorted(analysed) == [1, 2]
    assert not Path("chip/unfinished").exists()


@pytest.mark.slow
def test_an_interrupted_chip_fetches_the_rest_and_submits_nothing(release, again, old_server):
    again("interrupted_chip")
    assert old_server.requests.count("measurements") == 2
    assert read_patches("interrupted_chip/counts.csv") == read_patches(release / "interrupted_chip_counts.csv")
    assert paid_for(release / "interrupted_chip").items() <= paid_for("interrupted_chip").items()


@pytest.mark.slow
def test_an_interrupted_plan_is_neither_made_nor_submitted_again(release, again, old_server, monkeypatch):
    monkeypatch.setattr(stored_plan, "new_plan", lambda *_: pytest.fail("it was planned again"))
    again("interrupted_plan")
    assert old_server.requests.count("measurements") == 2
    assert read_counts("interrupted_plan/counts.csv") == read_counts(release / "interrupted_plan_counts.csv")
    assert paid_for(release / "interrupted_plan").items() <= paid_for("interrupted_plan").items()


@pytest.fixture
def files(release, tmp_path):
    """Those of the release's project, written into the working folder."""
    files = json.loads((release / "project.json").read_text())
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    return files


@pytest.mark.slow
def test_the_plugin_of_a_project_still_lets_dvc_read_any_yaml(files, tmp_path):
    (tmp_path / "conf/experiment").mkdir()
    (tmp_path / "conf/experiment/mine.yaml").write_text("# Délai en µs\nshots: 77\n", "utf-16")
    arguments = "params.yaml", str(tmp_path / "conf"), None, "project", str(tmp_path / ".dvc"), ["experiment=mine"]
    python("-c", f"import dvc.utils.hydra as hydra; hydra.compose_and_dump{arguments}", cwd=tmp_path)
    assert yaml.safe_load((tmp_path / "params.yaml").read_text())["shots"] == 77


@pytest.mark.slow
def test_a_project_goes_on_with_the_stages_of_its_own_pipeline(files, qlt, old_server):
    subprocess.run(["git", "init", "--quiet"], check=True)
    qlt("init")
    assert {name: text.encode() for name, text in files.items()}.items() <= snapshot(".").items()
    assert build(Config, dvc_stages.composed_defaults()).watch == "conf/source"
    for stage in yaml.safe_load(files["dvc.yaml"])["stages"].values():
        qlt(*shlex.split(stage["cmd"])[1:])
        outputs = [next(iter(entry)) if isinstance(entry, dict) else entry for entry in stage["outs"]]
        assert [name for name in [*outputs, *stage.get("metrics", ())] if not Path(name).exists()] == []
    assert old_server.requests.count("measurements") == 2
    assert set(np.unique(read_counts(dvc_stages.FOLDER / "counts.csv").table.sum(axis=-1))) == {25}
