"""Counts cost money: they are stored first, measured once, and never overwritten."""

import errno
import re
from pathlib import Path

import pytest
from filelock import FileLock

from qlt.counts.reading.reader import read_counts
from qlt.errors import QltError
from qlt.pipeline import scopes
from tests.pipeline.helpers import BARE, charges, snapshot, summary

pytestmark = pytest.mark.usefixtures("one_analysis")

ONE_TIME = "time,prep,basis,outcome,count\n" + "".join(
    f"1,{prep},{basis},{bit},50\n" for prep in ("Z+", "Z-", "X+", "Y+") for basis in "XYZ" for bit in "01"
)


@pytest.mark.slow
def test_analysing_again_never_measures_again(qlt, paid, tmp_path):
    qlt(*paid, *BARE, "output_dir=out")
    counts = snapshot("out")["counts.csv"]
    Path("out/counts.csv").unlink()
    qlt(*paid, *BARE, "output_dir=out", "estimator=local", "source.retries=3")
    qlt("out/counts.csv", *BARE, "output_dir=out")
    qlt(*paid, *BARE, "output_dir=out", "estimator=local")
    assert (charges(tmp_path), snapshot("out")["counts.csv"], summary("out")["estimator"]) == (1, counts, "local")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["counts.csv", "models.npz"])
def test_a_full_disk_is_named_with_its_file_and_the_way_to_resume(
    qlt, refusal, paid, tmp_path, monkeypatch, capsys, name
):
    move = Path.replace

    def full(path, target):
        if target.name == name:
            raise OSError(errno.ENOSPC, "No space left on device")
        return move(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", full)
        message = refusal(*paid, *BARE)
    found = re.search(rf"cannot write \S+{name}: No space left on device.*output_dir=(\S+), and it resumes", message)
    qlt(*paid, *BARE, f"output_dir={found[1]}")
    assert charges(tmp_path) == 1 and "Nothing was measured now" in capsys.readouterr().err


@pytest.mark.slow
def test_a_different_experiment_is_refused_before_it_is_measured(qlt, refusal, paid, tmp_path):
    qlt(*paid, *BARE, "output_dir=out")
    before = snapshot("out")
    assert "shots: 10000 → 500" in refusal(*paid, *BARE, "output_dir=out", "shots=500")
    Path("other.csv").write_text(ONE_TIME)
    assert "already holds different counts" in refusal("other.csv", *BARE, "output_dir=out")
    assert (charges(tmp_path), snapshot("out")) == (1, before)


@pytest.mark.slow
@pytest.mark.parametrize("setting", ["at=[7]", "maps.rank=5", "estimator=paper estimator.dt=0.5 optimizer=direct"])
def test_fit_settings_are_checked_before_anything_is_paid_for(refusal, paid, tmp_path, setting):
    refusal(*paid, "+source.qubits=1", *BARE, *setting.split())
    assert charges(tmp_path) == 0


@pytest.mark.slow
def test_fit_settings_are_checked_against_the_times_that_the_device_realises(refusal):
    plan = "source=helmi_twin", "grid.times=[0.5]", "estimator=paper", "optimizer=direct", "dry_run=true"
    assert "0.48" in refusal(*plan, "at=[0.5]")


@pytest.mark.slow
def test_counts_are_on_disk_before_the_fit_starts(refusal, paid, monkeypatch):
    def fail(*arguments, **options):
        raise QltError("the fit failed")

    monkeypatch.setattr(scopes, "analyze", fail)
    assert f"safe in {Path('out/counts.csv')}" in refusal(*paid, *BARE, "output_dir=out")
    assert len(read_counts("out/counts.csv").times) == 12


@pytest.mark.slow
def test_an_interrupted_measurement_says_how_to_go_on_and_keeps_its_folder(qlt, refusal, paid, tmp_path, capsys):
    Path("ledger.txt.offline").touch()
    refusal(*paid, *BARE)
    resume = capsys.readouterr().err.split()[-1]
    assert "jobs of a different experiment" in refusal(*BARE, resume)
    Path("ledger.txt.offline").unlink()
    qlt(*paid, *BARE, resume)
    (folder,) = Path("outputs").iterdir()
    assert {"jobs/manifest.json", "summary.json"} < set(snapshot(folder))


@pytest.mark.slow
def test_an_input_named_counts_csv_in_the_output_folder_stays_as_it_is(qlt):
    for text in (ONE_TIME, ONE_TIME.replace("50", "60")):
        Path("counts.csv").write_text(f"# my notes\n{text}")
        qlt("counts.csv", *BARE, "output_dir=.")
        assert Path("counts.csv").read_text() == f"# my notes\n{text}"
        assert len(summary(".")["maps"]) == 1


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("summary.json", ["summary.json"]),
        ("counts.csv", ["counts.csv", "more.csv"]),
        ("counts.csv", ["source.qubits=1"]),
        ("config.yaml", ["more.csv"]),
    ],
)
@pytest.mark.slow
def test_a_users_file_in_the_output_folder_is_never_overwritten(refusal, name, arguments):
    for path in (name, "more.csv"):
        Path(path).write_text(ONE_TIME)
    assert "another output_dir" in refusal(*arguments, *BARE, "output_dir=.")
    assert snapshot(".") == dict.fromkeys((name, "more.csv"), ONE_TIME.encode())


def test_two_runs_cannot_share_a_folder(refusal):
    Path("out").mkdir()
    with FileLock("out/.lock"):
        assert "another qlt is at work" in refusal(*BARE, "output_dir=out")
