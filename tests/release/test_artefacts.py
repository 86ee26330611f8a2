"""Files that a release wrote open whole, run again, and are never paid for twice."""

import json
import shutil
from dataclasses import fields, is_dataclass
from pathlib import Path

import numpy as np
import pytest
import yaml

from qlt import load_analysis, read_counts, read_patches
from qlt.pipeline.runs.acquisition import Measurement, stored_measurement
from qlt.pipeline.runs.storage import Models, load
from qlt.pipeline.versioning import stages as dvc_stages
from qlt.sources.circuits.machines.aer_device import AerDevice
from tests.pipeline.helpers import summary
from tests.release.pins import RELEASES, paid_for

each_run = pytest.mark.parametrize(
    ("release", "name"),
    [(path.parents[1], path.parent.name) for release in RELEASES for path in sorted(release.glob("*/models.npz"))],
    ids=lambda value: Path(value).name,
)


def arrays_reached(loaded, stored, archive, place):
    """Follow the file's own tree through what was loaded, comparing every value."""
    if isinstance(stored, dict) and "$array" in stored:
        np.testing.assert_array_equal(loaded, archive[stored["$array"]], place, strict=True)
        yield stored["$array"]
    elif isinstance(stored, dict):
        held = loaded
        if is_dataclass(loaded):
            names = {
                old: each.name for each in fields(loaded) for old in (each.name, *each.metadata.get("formerly", ()))
            }
            held = {old: getattr(loaded, name) for old, name in names.items()}
        for key, value in stored.items():
            assert key in held, f"nothing claims {place}.{key}"
            yield from arrays_reached(held[key], value, archive, f"{place}.{key}")
    elif isinstance(stored, list):
        for index, pair in enumerate(zip(loaded, stored, strict=True)):
            yield from arrays_reached(*pair, archive, f"{place}.{index}")
    else:
        np.testing.assert_equal(loaded, stored, place)


def leaves(value, place=()):
    if not isinstance(value, dict | list):
        return {place: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {path: leaf for key, item in items for path, leaf in leaves(item, (*place, key)).items()}


def keys(value, place=()):
    if isinstance(value, list):
        return {path for item in value for path in keys(item, place)}
    items = value.items() if isinstance(value, dict) else ()
    return {path for key, item in items for path in ((*place, key), *keys(item, (*place, key)))}


def counts_in(run):
    return (read_patches if "chip" in summary(run) else read_counts)(run / "counts.csv")


def test_every_stored_field_and_array_is_loaded(release, caplog):
    paths = sorted(path for path in release.rglob("*.npz") if path.parent.name not in ("jobs", "unfinished"))
    assert {path.name for path in paths} == {"models.npz", "acquisition.npz"}
    for path in paths:
        loaded = load(Models if path.name == "models.npz" else Measurement, path)
        with np.load(path) as archive:
            reached = set(arrays_reached(loaded, json.loads(str(archive["fields"])), archive, path.stem))
            assert reached == set(archive) - {"format", "fields"}
    assert not caplog.text


@each_run
def test_a_loaded_run_says_what_it_said(release, name):
    then, now = leaves(summary(release / name)), leaves(load_analysis(release / name).summary())
    for place, value in then.items():
        assert now[place] == (pytest.approx(value, rel=1e-9) if isinstance(value, float) else value), place
    assert counts_in(release / name) == stored_measurement(release / name).acquisition.counts


@pytest.mark.slow
@each_run
def test_a_run_repeats_from_its_config_in_its_own_folder(release, again, qlt, name):
    Path(name, "summary.json").unlink()
    qlt("--config-path", name)
    assert paid_for(name) == paid_for(release / name)
    assert keys(summary(release / name)) <= keys(summary(name))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["run", "paper_run"])
def test_a_run_repeats_from_its_config_in_a_new_folder(release, again, qlt, name):
    qlt("--config-path", name, "output_dir=new", "bootstrap.samples=0")
    assert counts_in(Path("new")) == counts_in(release / name)
    assert summary("new")["bootstrap"]["samples"] == 0


@pytest.mark.slow
def test_an_interrupted_run_fetches_the_rest_and_submits_nothing(release, again, old_server):
    again("interrupted")
    assert old_server.requests.count("measurements") == 2
    assert read_counts("interrupted/counts.csv") == read_counts(release / "interrupted_counts.csv")
    assert paid_for(release / "interrupted").items() <= paid_for("interrupted").items()


@pytest.mark.slow
@pytest.mark.usefixtures("no_fit")
def test_a_sweep_finds_its_finished_and_its_unfinished_measurement(release, again, old_server):
    again("sweep")
    (finished,) = release.glob("sweep/measurements/*/acquisition.npz")
    assert old_server.requests.count("measurements") == 2
    assert read_counts("sweep/0/counts.csv") == stored_measurement(finished.parent).acquisition.counts
    assert read_counts("sweep/1/counts.csv") == read_counts(release / "sweep_counts.csv")
    assert len(list(Path("sweep/measurements").iterdir())) == 2


@pytest.mark.slow
@pytest.mark.usefixtures("no_fit")
def test_the_jobs_of_simulated_chips_are_taken_up_too(release, again, monkeypatch):
    """A new entry of a device's identity must be zero or None by default, or be left out at its default."""
    monkeypatch.setattr(AerDevice, "submit", lambda *_: pytest.fail("a job was simulated again"))
    folders = list(Path("simulated_sweep/measurements").iterdir())
    for folder in folders:
        (folder / "acquisition.npz").unlink()
    again("simulated_sweep")
    assert len(folders) == 2
    for folder in folders:
        assert stored_measurement(folder).acquisition.counts == stored_measurement(release / folder).acquisition.counts


@pytest.mark.slow
def test_the_released_params_run_the_stages(release, again):
    params = yaml.safe_load(Path("params.yaml").read_text())
    params["source"]["qubits"], params["bootstrap"]["samples"] = 1, 0  # for speed
    Path("params.yaml").write_text(yaml.safe_dump(params))
    for stage in ("acquire", "fit"):
        dvc_stages.main([stage])
    assert [entry["time"] for entry in summary(dvc_stages.FOLDER)["generators"]] == params["grid"]["times"]


@pytest.mark.parametrize("origin", ["measured here", "pulled"])
@pytest.mark.usefixtures("no_fit")
@pytest.mark.slow
def test_dvc_takes_the_released_counts_without_a_request(release, again, old_server, origin):
    shutil.copy("hardware_params.yaml", "params.yaml")
    (finished,) = Path().glob("sweep/measurements/*/acquisition.npz")
    if origin == "pulled":
        shutil.copytree(finished.parent, dvc_stages.FOLDER, ignore=shutil.ignore_patterns("jobs"))
    else:
        shutil.copytree("sweep/measurements", "outputs/measurements")
    for stage in ("acquire", "fit"):
        dvc_stages.main([stage])
    assert read_counts(dvc_stages.FOLDER / "counts.csv") == stored_measurement(finished.parent).acquisition.counts
    assert not old_server.requests
