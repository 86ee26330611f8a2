import csv
import hashlib
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path
from urllib.error import URLError
from urllib.request import urlopen

import numpy as np
import pytest
from mlflow import MlflowClient

from qlt import write_patches
from qlt.pipeline.runs.storage import load_analysis
from qlt.pipeline.tracking import details
from qlt.pipeline.tracking import store as mlflow_store
from tests.chip.samples import small_chip
from tests.pipeline.helpers import BARE, EASY, SMALL, as_a_user, python, snapshot, summary

pytestmark = pytest.mark.usefixtures("one_analysis")

TRACKED = (*SMALL, "report=false")
ONE_TIME = ("grid.times=[1]", "grid.change=null")
BRIEF = (*BARE, "tracking.enabled=true")


def runs_of(client, kind):
    return client.search_runs([client.get_experiment_by_name("qlt").experiment_id], f"tags.kind = '{kind}'")


def local_client(folder):
    return MlflowClient(f"sqlite:///{folder / 'mlflow.db'}")


def series(client, run, name):
    return [point.value for point in sorted(client.get_metric_history(run.info.run_id, name), key=lambda p: p.step)]


def git(*arguments):
    return subprocess.run(["git", *arguments], check=True, capture_output=True, text=True).stdout.strip()


@pytest.fixture(scope="module")
def used_folder(tmp_path_factory, empty_store):
    """A working folder with one run in its store."""
    home = tmp_path_factory.mktemp("used")
    shutil.copy(empty_store, home)
    with pytest.MonkeyPatch.context() as patch, as_a_user(home, patch) as qlt:
        qlt(*EASY, *BRIEF, "output_dir=first")
    return home


@pytest.mark.slow
def test_artifacts_follow_a_folder_that_was_copied_and_then_moved(qlt, used_folder, tmp_path, monkeypatch):
    before = snapshot(used_folder)
    copy, moved = shutil.copytree(used_folder, tmp_path / "copy"), tmp_path / "déplacé 1"
    monkeypatch.chdir(copy)
    qlt("first/counts.csv", *BRIEF, "estimator=local")
    monkeypatch.chdir(copy.rename(moved))
    Path("first/counts.csv").rename("monday.csv")
    qlt("monday.csv", *BRIEF)
    assert snapshot(used_folder) == before and not copy.exists()
    client = local_client(moved)
    runs = runs_of(client, "analysis")
    for run in runs:
        assert run.info.artifact_uri.startswith(moved.as_uri())
        assert "counts.csv" in {artifact.path for artifact in client.list_artifacts(run.info.run_id)}
    names = [run.info.run_name.removesuffix(" bootstrap=none") for run in runs]
    assert names == ["monday.csv", "counts.csv (first) bootstrap=none estimator=local", " ".join(EASY)]


@pytest.mark.slow
def test_a_store_apart_from_its_artifacts_keeps_pointing_at_them(qlt, used_folder, tmp_path):
    shutil.copy(used_folder / "mlflow.db", tmp_path)
    client = mlflow_store.open_store(mlflow_store.store_uri())
    (run,) = runs_of(client, "analysis")
    assert run.info.artifact_uri.startswith(str(used_folder))
    assert client.get_experiment_by_name("qlt").artifact_location.startswith(str(used_folder))


@pytest.mark.slow
def test_a_deleted_experiment_stays_deleted_and_a_new_one_takes_the_runs(qlt, used_folder, tmp_path):
    client = local_client(shutil.copytree(used_folder, tmp_path, dirs_exist_ok=True))
    deleted = client.get_experiment_by_name("qlt").experiment_id
    client.delete_experiment(deleted)
    qlt(*EASY, *BRIEF, "seed=5")
    assert [run.data.params["seed"] for run in runs_of(client, "analysis")] == ["5"]
    assert client.get_experiment(deleted).lifecycle_stage == "deleted"


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
def test_a_run_logs_its_config_origin_metrics_files_and_samples(qlt, tmp_path, capsys, empty_store):
    shutil.copy(empty_store, tmp_path)
    Path("out/figures").mkdir(parents=True)
    Path("out/figures/private.png").write_text("mine")
    git("init")
    git("-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "--allow-empty", "-m", "Start")
    qlt(*SMALL, "estimator=paper", "optimizer.steps=30", "seed=2", "output_dir=out")
    assert "MLflow could not" not in capsys.readouterr().err
    client, analysis = local_client(tmp_path), load_analysis("out")
    (run,), (child,) = runs_of(client, "analysis"), runs_of(client, "bootstrap")

    assert (run.info.status, child.data.tags["mlflow.parentRunId"]) == ("FINISHED", run.info.run_id)
    assert run.data.params.items() >= {"seed": "2", "bootstrap.samples": "5", "estimator": "Paper"}.items()
    assert run.data.tags["counts_sha256"] == hashlib.sha256(Path("out/counts.csv").read_bytes()).hexdigest()
    assert run.data.tags["mlflow.source.git.commit"] == git("rev-parse", "HEAD")
    assert (run.data.tags["version.numpy"], run.data.tags["verdict"]) == (np.__version__, analysis.verdict.result)

    assert run.data.metrics["truth/state_fidelity"] == analysis.accuracy.state_fidelity
    assert run.data.metrics["verdict/p_value"] == analysis.verdict.p_value
    assert series(client, run, "generator/time") == analysis.times.tolist()
    assert series(client, run, "hamiltonian/Y") == analysis.terms.hamiltonian.value[:, 1].tolist()
    assert series(client, run, "rates/3") == analysis.terms.rates.value[:, 2].tolist()
    assert series(client, run, "maps/r2") == analysis.maps.r2.tolist()
    assert series(client, run, "loss/maps") == analysis.maps.convergence.losses.tolist() != []
    assert series(client, child, "samples/rates/1 at 0.2") == analysis.bootstrap.rates[:, 1, 0].tolist()

    artifacts = {artifact.path for artifact in client.list_artifacts(run.info.run_id)}
    assert artifacts >= {"config.yaml", "models.npz", "summary.json", "report.html", "figures", "spectra.csv"}
    figures = {artifact.path for artifact in client.list_artifacts(run.info.run_id, "figures")}
    assert "figures/losses.pdf" in figures and "figures/private.png" not in figures


@pytest.mark.slow
def test_samples_too_many_to_chart_are_all_in_the_artifact(qlt, used_folder, tmp_path, monkeypatch):
    shutil.copytree(used_folder, tmp_path, dirs_exist_ok=True)
    monkeypatch.setattr(details, "MAX_POINTS", 30)
    qlt(*TRACKED, "output_dir=out")
    client = local_client(tmp_path)
    (child,) = runs_of(client, "bootstrap")
    assert {"samples/rates/3 at 0.1", "samples/rates/3 at 0.4"} < set(child.data.metrics)
    assert "samples/rates/3 at 0.2" not in child.data.metrics
    with Path(client.download_artifacts(child.info.run_id, "samples.csv", str(tmp_path))).open() as file:
        logged = [float(row["hamiltonian/X"]) for row in csv.DictReader(file)]
    assert logged == load_analysis("out").bootstrap.hamiltonian[..., 0].ravel().tolist()


@pytest.mark.slow
def test_parallel_jobs_on_a_new_store_all_land_under_their_sweep(tmp_path):
    home = tmp_path / "données 100%?"
    home.mkdir()
    launcher = "hydra/launcher=joblib", "hydra.launcher.n_jobs=3"
    done = python("-m", "qlt", "-m", "seed=1,2,3", *EASY, *BRIEF, *launcher, cwd=home)
    assert done.stderr == ""
    assert [path.name for path in tmp_path.iterdir()] == [home.name]
    client = local_client(home.rename(tmp_path / "plain"))
    (sweep,), runs = runs_of(client, "sweep"), runs_of(client, "analysis")
    assert sorted(run.data.params["seed"] for run in runs) == list("123")
    assert {(run.info.status, run.data.tags["mlflow.parentRunId"]) for run in runs} == {("FINISHED", sweep.info.run_id)}


@pytest.fixture
def server(tmp_path, empty_store):
    """MLflow's own server application, on loopback."""
    home = tmp_path / "server"
    home.mkdir()
    shutil.copy(empty_store, home)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "mlflow", "server", "--host", "127.0.0.1", "--port", str(port), "--workers", "1"]
    with (home / "log").open("w") as log, pytest.MonkeyPatch.context() as patch:
        patch.setenv("MLFLOW_SERVER_ENABLE_JOB_EXECUTION", "false")
        process = subprocess.Popen(command, cwd=home, stdout=log, stderr=log, start_new_session=True)
    try:
        while not _answers(f"http://127.0.0.1:{port}/health"):
            assert process.poll() is None, (home / "log").read_text()
            time.sleep(0.2)
        yield f"http://127.0.0.1:{port}"
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def _answers(url):
    try:
        with urlopen(url, timeout=5):
            return True
    except (URLError, TimeoutError):
        return False


@pytest.mark.slow
def test_the_tracking_uri_is_honoured(qlt, server, tmp_path, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", server)
    qlt(*TRACKED, "output_dir=out")
    (run,) = runs_of(MlflowClient(server), "analysis")
    assert run.data.metrics["r2/spam"] == summary("out")["spam"]["r2"]
    (stored,) = (tmp_path / "server").rglob("summary.json")
    assert stored.read_bytes() == Path("out/summary.json").read_bytes()
    assert not Path("mlflow.db").exists()


@pytest.mark.slow
def test_a_server_that_is_down_warns_loses_nothing_and_keeps_its_password(qlt, monkeypatch, capsys):
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://lab:hunter2@127.0.0.1:{closed.getsockname()[1]}")
        qlt(*TRACKED, "output_dir=out")
    warning = capsys.readouterr().err
    assert warning.startswith("warning: MLflow could not log") and "hunter2" not in warning
    assert summary("out")["qubits"] == 1


def test_a_damaged_store_warns_and_loses_nothing(qlt, capsys):
    Path("mlflow.db").write_text("not a database" * 100)
    qlt(*TRACKED, "output_dir=out")
    assert "warning: MLflow could not log" in capsys.readouterr().err
    assert summary("out")["qubits"] == 1


@pytest.mark.slow
def test_the_process_that_works_beside_the_report_logs_it_all_or_says_why_not(
    qlt, used_folder, tmp_path, monkeypatch, capfd
):
    """Only a command that has not loaded MLflow starts one."""
    command = "-m", "qlt", *EASY, *BRIEF, *ONE_TIME, "report=true", "seed=7"
    shutil.copy(used_folder / "mlflow.db", tmp_path)
    (tmp_path / "mlflow.py").write_text("raise SystemExit('a file of the user, and not the library')")
    done = python("-P", *command, "tracking.experiment=beside", cwd=tmp_path)
    client = local_client(tmp_path)
    (run,) = client.search_runs([client.get_experiment_by_name("beside").experiment_id])
    assert (done.stderr, run.info.status, run.data.params["seed"]) == ("", "FINISHED", "7")
    assert "figures/maps.pdf" in {artifact.path for artifact in client.list_artifacts(run.info.run_id, "figures")}

    (tmp_path / "mlflow.db").write_text("not a database" * 100)
    monkeypatch.delitem(sys.modules, "mlflow")
    monkeypatch.setattr("qlt.report.page.write_report", lambda folder, *_, **__: (folder / "report.html").touch())
    qlt(*command[2:], "output_dir=out")
    (warning,) = capfd.readouterr().err.splitlines()
    assert warning.startswith("warning: MLflow could not log") and "not a database" in warning
    assert "mlflow" not in sys.modules and (tmp_path / "out" / "report.html").exists()


@pytest.mark.slow
def test_a_chip_is_one_run_with_a_table(qlt, used_folder, tmp_path):
    shutil.copy(used_folder / "mlflow.db", tmp_path)
    before = len(runs_of(local_client(tmp_path), "analysis"))
    write_patches(small_chip(), "chip.csv")
    qlt("chip.csv", *BRIEF, "chip.workers=1")
    client = local_client(tmp_path)
    run, *others = runs_of(client, "analysis")
    table = json.loads(Path(client.download_artifacts(run.info.run_id, "qubits.json", str(tmp_path))).read_text())
    assert len(others) == before
    assert (run.data.metrics["chip/patches"], run.data.metrics["chip/failed_patches"]) == (2, 1)
    assert table["columns"][:2] == ["qubit", "t1"]
    assert table["data"][1][:2] == ["q2", pytest.approx(run.data.metrics["chip/t1/max"])]
