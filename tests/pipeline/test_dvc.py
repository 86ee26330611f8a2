"""The pipeline under the real DVC, in a copy of the repository."""

import csv
import json
import shutil
import subprocess
from pathlib import Path

import pytest
import yaml
from mlflow import MlflowClient

from qlt.pipeline.runs.identity import file_hash
from qlt.pipeline.versioning import stages as dvc_stages
from tests.pipeline.helpers import (
    ROOT,
    SMALL,
    add_paid_source,
    charges,
    compile_once,
    composed,
    python,
    snapshot,
    summary,
)

TRACKED = ("conf", "qlt", ".dvcignore", ".gitignore", "dvc.yaml", "params.yaml")
TRACKED += (".dvc/config", ".dvc/.gitignore", ".dvc/hydra_plugins")


class Repository:
    def __init__(self, folder):
        self.folder, self.results = folder, folder / "outputs" / "dvc"

    def git(self, *arguments):
        subprocess.run(["git", *arguments], cwd=self.folder, check=True, capture_output=True)

    def commit(self):
        self.git("add", "--all")
        self.git("commit", "--message", "Record")

    def dvc(self, *arguments, check=True):
        cache = str(self.folder.parent / "site_cache")
        done = python("-m", "dvc", *arguments, cwd=self.folder, check=check, DVC_SITE_CACHE_DIR=cache)
        return done.stdout + done.stderr

    def stale(self):
        return set(json.loads(self.dvc("status", "--json")))

    def read(self, name):
        return yaml.safe_load((self.folder / name).read_text())

    def set_params(self, changes):
        params = self.read("params.yaml")
        for key, value in changes.items():
            *groups, name = key.split(".")
            (params[groups[0]] if groups else params)[name] = value
        (self.folder / "params.yaml").write_text(yaml.safe_dump(params))

    def append(self, name, text):
        with (self.folder / name).open("a") as file:
            file.write(text)


@pytest.fixture(scope="module")
def reproduced(tmp_path_factory):
    repository = Repository(tmp_path_factory.mktemp("dvc") / "repository")
    (repository.folder / ".dvc").mkdir(parents=True)
    compile_once()
    for name in TRACKED:
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, repository.folder / name)
    repository.git("init")
    repository.git("config", "user.name", "test")
    repository.git("config", "user.email", "test@example.org")
    (repository.folder / "params.yaml").write_text(yaml.safe_dump(composed(*SMALL, "tracking=none")))
    repository.commit()
    repository.dvc("repro")
    repository.commit()
    return repository


@pytest.fixture
def repository(reproduced, tmp_path):
    return Repository(shutil.copytree(reproduced.folder, tmp_path / "repository"))


@pytest.fixture
def stage(repository, monkeypatch):
    """One stage's command without DVC around it, which is quicker."""
    monkeypatch.chdir(repository.folder)
    return lambda name: dvc_stages.main([name])


def test_params_is_what_conf_composes():
    """After a change to conf/, renew it with: qlt --cfg job --resolve > params.yaml"""
    assert yaml.safe_load((ROOT / "params.yaml").read_text()) == dvc_stages.composed_defaults(ROOT / "conf")


def test_every_room_of_the_code_is_watched_by_a_stage():
    stages = yaml.safe_load((ROOT / "dvc.yaml").read_text())["stages"].values()
    code = {ROOT / path for stage in stages for path in stage.get("deps", ()) if path.startswith("qlt/")}
    assert all(path.exists() for path in code)
    assert {path.parent for path in ROOT.glob("qlt/*/__init__.py")} <= code


@pytest.mark.slow
def test_the_stages_give_the_files_of_the_command_and_a_second_run_does_nothing(reproduced, qlt):
    qlt(*SMALL, "tracking=none", "report=false", "output_dir=out")
    staged, direct = snapshot(reproduced.results), snapshot("out")
    assert all(staged[name] == direct[name] for name in ("counts.csv", "models.npz", "summary.json"))
    assert "Running stage" not in reproduced.dvc("repro")


@pytest.mark.slow
def test_a_fit_setting_refits_without_acquiring_and_shows_in_metrics_and_plots(repository):
    repository.set_params({"bootstrap.samples": 7, "maps.rank": 1})
    output = repository.dvc("repro", "fit")
    assert "Running stage 'fit'" in output and "Running stage 'acquire'" not in output
    assert summary(repository.results)["bootstrap"]["samples"] == 7
    changes = json.loads(repository.dvc("metrics", "diff", "--json"))["outputs/dvc/metrics.json"]
    assert changes["r2/maps"]["diff"] < 0
    plots = json.loads(repository.dvc("plots", "diff", "--json"))
    assert "errors" not in plots
    assert [len(plot[0]["revisions"]) for plot in plots["data"].values() if plot] == [2, 2]  # It has no spectrum.
    with (repository.results / "plots" / "generators.csv").open() as file:
        lowest = [float(row["generator/lowest_rate"]) for row in csv.DictReader(file)]
    assert lowest == [entry["rates"][-1]["value"] for entry in summary(repository.results)["generators"]]


@pytest.mark.slow
def test_a_change_to_an_estimator_or_to_conf_is_noticed_but_does_not_acquire(repository):
    repository.append("qlt/estimators/generator/joint.py", "# changed\n")
    repository.append("conf/maps/full.yaml", "# changed\n")
    assert repository.stale() == {"fit", "report"}


@pytest.mark.slow
def test_a_change_to_the_users_file_acquires_again(repository, stage):
    shutil.copy(repository.results / "counts.csv", "mine.csv")
    repository.dvc("exp", "run", "acquire", "-S", "source=file", "-S", "source.path=mine.csv")
    assert "acquire" not in repository.stale()
    repository.append("mine.csv", "spam,Z+,Z,0,1\n")
    assert "acquire" in repository.stale()
    repository.set_params({"source.path": "elsewhere.csv"})
    with pytest.raises(SystemExit, match=r"would not notice a change to elsewhere\.csv"):
        stage("acquire")


@pytest.mark.slow
def test_an_experiment_composes_conf_and_data_lock_and_mlflow_agree(repository, empty_store):
    shutil.copy(empty_store, repository.folder)
    (repository.folder / "conf/experiment/mine.yaml").write_text("# Délai en µs\nshots: 200\n", "utf-16")
    overrides = "source=kraus", "source.qubits=1", "source.time_unit=us", "bootstrap=none", "experiment=mine"
    overrides += ("grid=single",)
    repository.dvc("exp", "run", "--name", "one", *(part for override in overrides for part in ("-S", override)))
    locked = repository.read("dvc.lock")["stages"]["acquire"]["params"]["params.yaml"]
    assert (locked["source"]["_target_"], locked["shots"]) == ("qlt.sources.kraus.KrausSimulator", 200)
    assert summary(repository.results)["time_unit"] == "us"
    client = MlflowClient(f"sqlite:///{repository.folder / 'mlflow.db'}")
    (run,) = client.search_runs([client.get_experiment_by_name("qlt").experiment_id])
    assert (run.info.run_name, run.data.params["source"], run.data.params["shots"]) == ("one", "KrausSimulator", "200")
    assert run.data.tags["counts_sha256"] == file_hash(repository.results / "counts.csv")


@pytest.mark.slow
def test_a_later_stage_refuses_counts_that_params_does_not_ask_for(repository, stage):
    repository.set_params({"shots": 99})
    with pytest.raises(SystemExit, match="run the stage acquire first"):
        stage("fit")


@pytest.mark.slow
def test_a_repro_says_where_params_differs_from_conf(repository, stage, capsys, monkeypatch):
    monkeypatch.setattr(dvc_stages.stages, "report", lambda *arguments: None)
    stage("report")
    assert "EnvironmentSimulator → qlt.sources.lindbladian.LindbladianSimulator" in capsys.readouterr().err


@pytest.mark.slow
def test_hardware_is_paid_for_once_and_its_counts_and_manifest_survive(repository, stage):
    add_paid_source(repository.folder / "conf")
    repository.set_params({"source": repository.read("conf/source/paid.yaml")})
    stage("acquire")
    first = snapshot(repository.results)["counts.csv"]

    repository.set_params({"seed": 1})
    Path("ledger.txt.offline").touch()
    assert "the connection was lost" in repository.dvc("repro", "acquire", check=False)
    assert snapshot(repository.results)["counts.csv"] == first
    assert len(list(Path("outputs").rglob("manifest.json"))) == 2

    Path("ledger.txt.offline").unlink()
    shutil.rmtree("outputs/measurements")  # as in a clone that got its counts by dvc pull
    stage("acquire")
    assert snapshot(repository.results)["counts.csv"] != first
    repository.set_params({"seed": 0})
    stage("acquire")
    assert (snapshot(repository.results)["counts.csv"], charges(repository.folder)) == (first, 2)


@pytest.mark.slow
def test_push_and_pull_restore_counts_and_models(repository, tmp_path):
    repository.append(".dvc/config", f"['remote \"lab\"']\n    url = {tmp_path / 'remote'}\n")
    repository.commit()
    repository.dvc("push", "--remote", "lab")
    repository.git("clone", ".", str(tmp_path / "clone"))
    clone = Repository(tmp_path / "clone")
    clone.dvc("pull", "--remote", "lab")
    assert snapshot(clone.results) == snapshot(repository.results)
