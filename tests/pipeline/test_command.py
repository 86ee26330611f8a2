"""The command as a user meets it."""

import os
import shutil
import sys
from pathlib import Path

import pytest
import yaml

from qlt.counts.reading.reader import read_counts
from qlt.counts.writer import write_counts
from qlt.inference.analyze import analyze
from qlt.pipeline.runs.storage import load_analysis
from qlt.sources.base import Plan
from qlt.sources.grids import TimeGrid
from tests.pipeline.helpers import BARE, EASY, RESULTS, SMALL, decaying, python, snapshot, summary

COUNTS = decaying().acquire(Plan(TimeGrid([0.1, 0.2, 0.3, 0.4]))).counts


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    home = tmp_path_factory.mktemp("first_run")
    done = python("-m", "qlt", *SMALL, "seed=3", "tracking=none", cwd=home, PYTHONIOENCODING="ascii")
    (folder,) = (home / "outputs").iterdir()
    return folder, done


@pytest.mark.slow
def test_a_run_leaves_its_folder_and_a_table(first_run):
    folder, done = first_run
    assert {"config.yaml", "report.html", *RESULTS} < set(snapshot(folder))
    assert {path.suffix for path in (folder / "figures").iterdir()} == {".png", ".pdf"}
    assert [path.name for path in folder.parents[1].iterdir()] == ["outputs"]
    assert yaml.safe_load((folder / "config.yaml").read_text())["seed"] == 3
    assert [entry["time"] for entry in summary(folder)["generators"]] == [0.1, 0.2, 0.3, 0.4]
    assert summary(folder) == load_analysis(folder).summary()
    assert "simulated" in done.stdout.lower() and "Verdict" in done.stdout and folder.name in done.stdout
    assert done.stderr == ""


@pytest.mark.slow
def test_the_same_seed_gives_the_same_files_and_another_seed_does_not(first_run, qlt):
    qlt(*SMALL, "seed=3", "tracking=none", "output_dir=again")
    first, again = snapshot(first_run[0]), snapshot("again")
    assert [name for name in first | again if first.get(name) != again.get(name)] == ["config.yaml"]
    qlt(*EASY, *BARE, "seed=4", "output_dir=other")
    assert snapshot("other")["counts.csv"] != first["counts.csv"]


@pytest.mark.slow
def test_the_counts_of_a_run_give_that_run_again_and_stay_simulated(first_run, qlt, capsys):
    qlt(
        str(first_run[0] / "counts.csv"),
        *SMALL[len(EASY) :],
        "seed=3",
        "report=false",
        "tracking=none",
        "output_dir=again",
    )
    assert all(snapshot("again")[name] == snapshot(first_run[0])[name] for name in RESULTS)
    assert "simulated" in capsys.readouterr().out.lower()


@pytest.mark.slow
def test_a_stored_config_runs_again(first_run, qlt):
    qlt("--config-path", str(first_run[0]), "report=false", "output_dir=again")
    assert summary("again") == summary(first_run[0])


@pytest.mark.slow
def test_an_old_report_is_renewed_even_when_none_is_asked_for(first_run, qlt, monkeypatch):
    monkeypatch.setattr("qlt.report.page.write_figures", lambda *_: {})  # Drawing takes seconds.
    shutil.copytree(first_run[0], "old")
    qlt(*EASY, *BARE, "seed=3", "output_dir=old")
    assert snapshot("old")["report.html"] != snapshot(first_run[0])["report.html"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["T=5, café [1] (2) ${seed} 'a\\.csv", "???", "123"])
def test_a_file_of_any_name_gives_what_the_python_api_gives(qlt, name):
    write_counts(COUNTS, name)
    qlt(name, "at=[0.2,0.3]", "estimator=local", *BARE, "output_dir=out")
    assert summary("out") == analyze(COUNTS, [0.2, 0.3], "local", bootstrap=0).summary()
    assert Path(yaml.safe_load(Path("out/config.yaml").read_text())["source"]["path"]).name == name


@pytest.mark.slow
def test_several_files_make_one_data_set(qlt):
    write_counts(COUNTS, "all.csv")
    header, *rows = Path("all.csv").read_text().splitlines(keepends=True)
    Path("a 1.csv").write_text("".join([header, *rows[:70]]))
    Path("b,2.csv").write_text("".join([header, *rows[70:]]))
    qlt("a 1.csv", *BARE, "b,2.csv", "output_dir=out")
    assert read_counts("out/counts.csv") == COUNTS


@pytest.mark.slow
def test_a_plan_that_a_file_would_ignore_is_pointed_out(qlt, capsys):
    write_counts(COUNTS, "counts.csv")
    qlt("counts.csv", "settings.subset=9", *BARE)
    assert "settings.subset=9 has no effect" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("bootstrap.sample=3", "did you mean bootstrap.samples?"),
        ("+source.alfa=3", "did you mean source.alpha?"),
        ("estimator=jiont", "choose from joint, local, paper"),
        ("bootstrap=200", "bootstrap.samples=50"),
        ("maps.rank=0", "maps.rank must be a whole number of at least 1"),
        ("maps.rank=17", "from 1 to 16"),
        ("maps.rank=high", "integer or 'auto'"),
        ("shots=-5", "shots must be a whole number from 1"),
        ("seed=true", "seed cannot be True"),
        ("source.alpha=strong", "source.alpha cannot be 'strong'"),
        ("source.qubits=5", "5 qubits are too many"),
        ("source._target_=os.getcwd", "must name a dataclass"),
        ("at=[]", "at least one time"),
        ("at=[1", "cannot read at=[1"),
        ("seed=1,2", "--multirun"),
        ("seed=${nothing}", "'nothing' not found"),
        ("source=file", "source.path needs a value"),
        ("T=5.csv", "T=5.csv"),
        ("qubits=1", "did you mean source.qubits=1?"),
        ("source=lindbladian source.flaws.seed=5", "did you mean seed=5?"),
        ("source.shots=5", "did you mean shots=5?"),
        ("a.csv time_unit=ns", "did you mean source.time_unit=ns?"),
        ("source.path=x.csv", "add source=file, or simply write: qlt x.csv"),
        ("t1=30", "source.t1=30 goes with source=aer"),
        ("--shots 1000", "write shots=1000"),
        ("--time-unit=ns", "write source.time_unit=ns"),
        ("--fast", "KEY=VALUE"),
        ("shots 1000", "write shots=1000"),
        ("shots= 1000", "write shots=1000"),
        ("source: aer", "write source=aer"),
        ("shots=1,000", "write shots=1000"),
        ("-m shots=10,000", "write shots=10000"),
    ],
)
def test_a_mistake_gets_a_message_and_leaves_no_run_folder(refusal, tmp_path, arguments, message):
    assert message in refusal(*arguments.split())
    assert not list(tmp_path.glob("outputs/*"))


@pytest.mark.slow
def test_a_broken_file_gets_one_line_and_no_traceback(tmp_path):
    (tmp_path / "broken.csv").write_text("time,prep,basis,outcome,count\n0,Z+,Z,0,5\n0,Z+,Z,1,-5\n")
    done = python("-m", "qlt", "broken.csv", cwd=tmp_path, check=False)
    assert done.returncode == 1
    assert done.stderr.startswith("error: ") and "line 3" in done.stderr and done.stderr.count("\n") == 1


@pytest.mark.slow
def test_a_dry_run_prints_the_cost_and_writes_nothing(qlt, tmp_path, capsys):
    qlt("source=aer", "dry_run=true")
    assert str(16 * 324 * 1024) in capsys.readouterr().out.replace(",", "")
    assert snapshot(tmp_path) == {}


def test_a_dry_run_shows_the_readers_warnings(qlt, capsys):
    write_counts(COUNTS, "counts.csv")
    (warning,) = read_counts("counts.csv", flip_outcomes="Y").warnings
    qlt("counts.csv", "source.flip_outcomes=Y", "dry_run=true")
    assert warning in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.usefixtures("one_analysis")
def test_the_result_is_printed_before_the_report_is_drawn(qlt, monkeypatch, capsys):
    printed = []
    monkeypatch.setattr("qlt.report.page.write_report", lambda *_, **__: printed.append(capsys.readouterr().out))
    qlt(*EASY, *BARE, "report=true")
    assert "Verdict" in printed[0]


@pytest.mark.slow
@pytest.mark.parametrize("flags", [(), ("--multirun",), ("--cfg", "job")])
@pytest.mark.usefixtures("one_analysis")
def test_a_reader_that_leaves_early_is_no_error_and_costs_no_result(qlt, monkeypatch, flags):
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing, "w") as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe)
        qlt(*EASY, *BARE, "output_dir=out", *flags)
    assert "--cfg" in flags or list(Path("out").rglob("summary.json"))


@pytest.mark.slow
def test_help_lists_the_options_and_loads_nothing_heavy(tmp_path):
    done = python("-X", "importtime", "-m", "qlt", "--help", cwd=tmp_path)
    assert "helmi_twin" in done.stdout and "qlt counts.csv" in done.stdout
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "hydra" in loaded
    assert not loaded & {"torch", "qiskit", "mlflow", "matplotlib"}
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
def test_loading_results_needs_neither_hydra_nor_mlflow(tmp_path):
    done = python("-c", "import sys, qlt.pipeline.runs.storage; print(*sys.modules)", cwd=tmp_path)
    assert not set(done.stdout.split()) & {"hydra", "omegaconf", "mlflow"}
