import re
from pathlib import Path

import pytest

from tests.pipeline.helpers import BARE, EASY, RESULTS, SMALL, as_a_user, charges, python, snapshot, summary

pytestmark = pytest.mark.usefixtures("one_analysis")

SWEEP = ("--multirun", *SMALL, "report=false", "tracking=none")


@pytest.fixture(scope="module")
def series(tmp_path_factory):
    home = tmp_path_factory.mktemp("series")
    with pytest.MonkeyPatch.context() as patch, as_a_user(home, patch) as qlt:
        qlt(*SWEEP, "seed=1,2", "output_dir=.")
    return snapshot(home)


@pytest.mark.slow
@pytest.mark.parametrize(("launcher", "seeds"), [("joblib", "1,2,-1"), ("submitit_local", "1,2")])
def test_a_parallel_sweep_gives_the_files_of_one_in_series_and_names_a_failure(series, tmp_path, launcher, seeds):
    command = "-m", "qlt", *SWEEP, f"seed={seeds}", f"hydra/launcher={launcher}", "output_dir=."
    done, fails = python(*command, cwd=tmp_path, check=False, OMP_NUM_THREADS="2"), "-1" in seeds
    assert (done.returncode, "job 2: seed must be" in done.stderr) == (fails, fails)
    assert "The 2 finished jobs" in done.stdout and "Traceback" not in done.stderr
    parallel = snapshot(tmp_path)
    assert all(series[f"{job}/{name}"] == parallel[f"{job}/{name}"] for job in "01" for name in RESULTS)
    assert series["0/counts.csv"] != series["1/counts.csv"]


@pytest.mark.slow
def test_a_sweep_over_fit_settings_measures_once(qlt, paid, tmp_path):
    qlt("-m", *paid, *BARE, "estimator=joint,local", "shots=100,200", "output_dir=out")
    assert charges(tmp_path) == 2
    assert [summary(f"out/{job}")["estimator"] for job in range(4)] == ["joint", "joint", "local", "local"]
    files = snapshot("out")
    assert files["0/counts.csv"] == files["2/counts.csv"] != files["1/counts.csv"]


@pytest.mark.slow
def test_a_sweep_takes_a_file_of_any_name(qlt):
    qlt(*EASY, *BARE, "output_dir=first")
    name = "a=1,b ${c} é's.csv"
    Path("first/counts.csv").rename(name)
    qlt(name, "-m", "maps.rank=2,auto", *BARE, "output_dir=out")
    assert {entry["rank"] for entry in summary("out/0")["maps"]} == {2}
    assert snapshot("out")["1/counts.csv"] == Path(name).read_bytes()


@pytest.mark.slow
def test_failed_jobs_are_named_once_and_the_others_finish(refusal, capsys):
    message = refusal("-m", *EASY, *BARE, "maps.rank=0,4,5", "seed=1,2", "output_dir=out")
    first, second = message.splitlines()
    assert first.startswith("error: job 0, 1: maps.rank") and second.startswith("error: job 4, 5: maps.rank")
    assert sorted(path.parent.name for path in Path("out").glob("*/summary.json")) == ["2", "3"]
    table = capsys.readouterr().out.rpartition("The 2 finished jobs (simulated data)\n")[2]
    assert re.findall(r"^  (\d \S+)", table, re.MULTILINE) == ["2 seed=1", "3 seed=2"]
    assert not list(Path("out").glob(".*.json"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tools", "message"), [((), "hydra/launcher=joblib"), (("srun", "sbatch"), "no such partition")]
)
def test_slurm_that_is_absent_or_refuses_gets_a_message(refusal, tmp_path, monkeypatch, tools, message):
    for name in tools:
        Path(name).write_text("#!/bin/sh\necho no such partition >&2\nexit 1\n")
        Path(name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert message in refusal("-m", "seed=1,2", "hydra/launcher=slurm")
