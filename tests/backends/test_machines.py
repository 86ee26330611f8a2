"""The machine is part of an experiment, also in the folders of version 0.1.0, whose recipes name none."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
import yaml

from qlt.errors import QltError
from qlt.notices import kinds
from qlt.pipeline.config.schema import Config
from qlt.pipeline.config.validation import build
from qlt.pipeline.runs.acquisition import Measurement, acquire, experiment_folder, stored_measurement
from qlt.pipeline.runs.identity import first_recipes
from qlt.pipeline.runs.storage import save
from qlt.pipeline.versioning.stages import composed_defaults
from qlt.sources.circuits.jobs import manifest
from qlt.sources.circuits.machines.iqm_device import IqmDevice
from qlt.sources.grids import TimeGrid
from qlt.sources.iqm import IqmSource
from tests.pipeline.helpers import BARE, ROOT

SHARED = Path("measurements")
SOURCE = IqmSource(qubits=[0], wait="padding", circuits_per_job=20, queued_jobs=1)


@pytest.fixture
def on(server, tmp_path, monkeypatch):
    """The config of one small experiment, with the environment set to the machine of that name."""
    monkeypatch.chdir(tmp_path)
    server.names = ["garnet", "emerald", "garnet:mock"]
    default = build(Config, yaml.safe_load((ROOT / "params.yaml").read_text()))

    def config(name):
        monkeypatch.setenv("IQM_QUANTUM_COMPUTER", name)
        if not name:
            monkeypatch.delenv("IQM_QUANTUM_COMPUTER")
        return replace(default, source=SOURCE, grid=TimeGrid([0.12]), shots=10)

    return config


@pytest.fixture
def first_release(monkeypatch):
    """Measures in a folder, and leaves it as version 0.1.0 did."""

    def measure(config, folder):
        with monkeypatch.context() as patch:
            patch.setattr(IqmDevice, "controls", IqmDevice.controls.of_first_release())
            patch.setattr(manifest, "TIMING", 1)
            taken = config.source.acquire(config.plan, folder)
        counts = replace(taken.counts, jobs=(), warnings=())
        taken = replace(taken, counts=counts, machine=None, description=IqmSource.description)
        save(stored := Measurement(taken, next(first_recipes(config))), folder / "acquisition.npz")
        return stored

    return measure


def test_a_folder_refuses_another_machine_and_needs_none_to_be_read(server, on, monkeypatch):
    first = acquire(on("garnet"), Path("out"))
    requests = len(server.requests)
    with pytest.raises(QltError, match="machine: garnet at localhost → emerald at localhost"):
        acquire(on("emerald"), Path("out"))
    elsewhere = stored_measurement(Path("out")).recipe.replace("localhost", "another server")
    save(Measurement(first, elsewhere), Path("copied/acquisition.npz"))
    with pytest.raises(QltError, match="garnet at another server → garnet at localhost"):
        acquire(on("garnet"), Path("copied"))
    monkeypatch.delenv("IQM_SERVER_URL")
    again = acquire(on(""), Path("out"))
    assert (again.counts, again.counts.warnings, again.machine) == (first.counts, first.counts.warnings, first.machine)
    assert again.machine == "garnet at localhost" and len(server.requests) == requests


def test_a_machine_that_needed_no_name_is_recorded_by_the_server_s(server, on):
    server.names = ["garnet"]
    assert acquire(on(""), Path("out")).machine == "garnet at localhost"
    with pytest.raises(QltError, match="different experiment"):
        acquire(on("emerald"), Path("out"))


def test_an_unfinished_run_does_not_go_on_on_the_machine_that_replaced_its_own(server, on):
    server.fail("submit", 401, after=1)
    with pytest.raises(QltError, match="IQM_TOKEN"):
        acquire(on("garnet"), Path("out"))
    server.names = ["emerald"]
    with pytest.raises(QltError, match="was garnet, and is now emerald"):
        acquire(on(""), Path("out"))
    assert server.submitted_to == ["garnet"]


def test_shared_measurements_are_taken_once_on_each_machine(server, on):
    for number, name in enumerate(["garnet", "emerald"] * 2):
        assert acquire(on(name), Path(str(number)), SHARED).machine == f"{name} at localhost"
    assert server.submitted_to == ["garnet"] * 2 + ["emerald"] * 2
    with pytest.raises(QltError, match="run on emerald at localhost and garnet at localhost"):
        acquire(on(""), Path("unnamed"), SHARED)


def test_dvc_s_parameters_name_the_machine(on, tmp_path):
    conf = Path(shutil.copytree(ROOT / "conf", tmp_path / "conf"))
    (conf / "config.yaml").write_text((conf / "config.yaml").read_text().replace("source: environment", "source: iqm"))
    on("emerald")
    assert composed_defaults(conf)["source"]["quantum_computer"] == "emerald"


@pytest.mark.slow
def test_a_sweep_over_machines_names_each_and_labels_the_mock(server, on, qlt, capsys):
    machines = "source.quantum_computer=emerald,garnet:mock"
    qlt("-m", "source=iqm", machines, "source.qubits=[0]", "grid.times=[0.36]", "shots=50", "output_dir=out", *BARE)
    real, mock = capsys.readouterr().out.split("SIMULATED DATA: the mock machine garnet:mock")
    assert "an IQM machine (emerald at localhost)" in real and "these counts are not real" in mock
    assert sorted(set(server.submitted_to)) == ["emerald", "garnet:mock"]


@pytest.mark.slow
def test_finished_folders_of_the_first_release_are_found_and_tied_to_their_machine(server, on, first_release):
    config = on("garnet")
    stored = first_release(config, experiment_folder(SHARED, next(first_recipes(config))))
    save(stored, Path("job/acquisition.npz"))
    first_release(config, Path("single"))
    for folder, shared in (("single", None), ("job", SHARED), ("new", SHARED)):
        found = acquire(on("garnet"), Path(folder), shared)
        assert (
            "(garnet at localhost)" in found.description and kinds(found.counts.warnings)[-1] == "first_release_timing"
        )
        with pytest.raises(QltError, match="garnet at localhost → emerald"):
            acquire(on("emerald"), Path(folder), shared)
    assert server.submitted_to == ["garnet"] * 4
    assert acquire(on("emerald"), Path("other"), SHARED).machine == "emerald at localhost"


def test_counts_that_came_without_their_manifest_are_used_with_a_warning(server, on, first_release):
    first_release(on("garnet"), Path("out"))
    shutil.rmtree("out/jobs")
    found = acquire(on("emerald"), Path("out"))
    assert found.machine is None and "emerald" in found.counts.warnings[0]
    assert server.submitted_to == ["garnet"] * 2


def test_an_unfinished_folder_of_the_first_release_goes_on_with_its_own_circuits(server, on, first_release):
    config = on("garnet")
    folder = experiment_folder(SHARED, next(first_recipes(config)))
    server.fail("submit", 401, after=1)
    with pytest.raises(QltError, match="IQM_TOKEN"):
        first_release(config, folder)
    record = json.loads((folder / "jobs/manifest.json").read_text())
    del record["timing"], record["jobs"][0]["executed_at"]
    (folder / "jobs/manifest.json").write_text(json.dumps(record))
    acquire(config, Path("out"), SHARED)
    assert len(server.circuits) == 36 and server.circuits[0]["name"] == "qlt_13cfb646_spam_Y-_X"
    padding = [step for circuit in server.circuits for step in circuit["instructions"] if step["locus"] == ["QB5"]]
    assert [step["args"]["angle"] for step in padding] == [pytest.approx(3.14159265)] * 18
    assert kinds(stored_measurement(Path("out")).acquisition.counts.warnings)[-1] == "first_release_timing"
