"""An experiment stays the same one when the classes that describe it grow, and only then."""

from dataclasses import dataclass, field, make_dataclass, replace
from pathlib import Path

import pytest
import yaml

from qlt.errors import QltError
from qlt.pipeline.config import schema
from qlt.pipeline.config.validation import build
from qlt.pipeline.runs.acquisition import acquire, find_experiment, measure_once
from qlt.pipeline.runs.folder import RECIPE
from qlt.pipeline.runs.identity import asks_for, recipe_of
from qlt.sources.base import Plan
from qlt.sources.circuits.jobs.manifest import Manifest, State, Submission
from qlt.sources.grids import TimeGrid
from tests.pipeline.helpers import ROOT, PaidSource, charges

SHARED = Path("measurements")


@dataclass(frozen=True)
class Drift:
    size: float = 0.0
    times: tuple[float, ...] = (1.0,)


def paid_source(*fields):
    """The same source as another version has it, in another module."""
    return make_dataclass("PaidSource", fields, namespace={"acquire": PaidSource.acquire}, frozen=True)


LEDGER, QUBITS = ("ledger", str, "ledger.txt"), ("qubits", int, 1)
Grown = paid_source(LEDGER, QUBITS, ("error", float, 0), ("drift", Drift, field(default_factory=Drift)))
Reordered = paid_source(("error", float, 0.0), QUBITS, LEDGER)


@pytest.fixture
def config(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    default = build(schema.Config, yaml.safe_load((ROOT / "params.yaml").read_text()))
    return replace(default, source=PaidSource(), grid=TimeGrid([0.1]))


@pytest.mark.parametrize("source", [Grown(error=0.0), Reordered()])
def test_a_source_that_grew_is_not_paid_for_again(config, tmp_path, source):
    first = acquire(config, Path("one"), SHARED)
    for folder in ("one", "two"):
        assert acquire(replace(config, source=source), Path(folder), SHARED).counts == first.counts
    assert charges(tmp_path) == 1


def test_a_plan_that_grew_is_the_same_until_its_new_field_is_used(config, monkeypatch):
    recipe = recipe_of(config)
    grown = make_dataclass("Plan", [("repeats", int, 1)], bases=(Plan,), frozen=True)
    monkeypatch.setattr(schema, "Plan", grown)
    assert recipe_of(config) != recipe and asks_for(config, recipe)
    monkeypatch.setattr(schema, "Plan", lambda *values, **named: grown(*values, **named, repeats=2))
    assert not asks_for(config, recipe)


@pytest.mark.parametrize(("source", "recorded"), [(Reordered(), True), (Grown(), False)])
def test_unfinished_jobs_are_found_after_an_upgrade(config, source, recorded):
    Path("ledger.txt.offline").touch()
    with pytest.raises(QltError, match="connection"):
        measure_once(config, SHARED)
    (folder,) = SHARED.iterdir()
    if not recorded:
        (folder / RECIPE).unlink()
    assert find_experiment(SHARED, replace(config, source=source)) == folder
    assert find_experiment(SHARED, replace(config, source=replace(source, error=0.1))) != folder


@pytest.mark.parametrize(
    ("source", "change"),
    [
        (Grown(error=0.1), "source.error: 0 → 0.1"),
        (Grown(drift=Drift(2.0)), "source.drift.size: 0.0 → 2.0"),
        (paid_source(LEDGER, ("qubits", int, 2))(), "source.qubits: 1 → 2"),
    ],
)
def test_a_new_field_in_use_or_a_changed_default_is_another_experiment(config, tmp_path, source, change):
    acquire(config, Path("one"), SHARED)
    with pytest.raises(QltError, match=rf"\({change}\)"):
        acquire(replace(config, source=source), Path("one"), SHARED)
    acquire(replace(config, source=source), Path("two"), SHARED)
    assert charges(tmp_path) == 2


def test_a_folder_that_cannot_be_told_apart_stops_the_measurement(config, tmp_path):
    measure_once(config, SHARED)
    next(SHARED.glob(f"*/{RECIPE}")).write_text("{")
    with pytest.raises(QltError, match="may hold this experiment"):
        measure_once(replace(config, source=Reordered()), SHARED)
    assert charges(tmp_path) == 1


@pytest.mark.parametrize("part", ["experiment", "device"])
@pytest.mark.parametrize(
    ("stored", "asked", "same"),
    [
        ({}, {"error": [0.0, 0.0], "drift": None, "echo": False}, True),
        ({"error": 0.0}, {}, True),
        ({}, {"error": [0.0, 0.1]}, False),
        ({"error": 0.1}, {}, False),
        ({"error": 0.1}, {"error": 0.0}, False),
    ],
)
def test_a_manifest_accepts_a_new_entry_only_while_it_is_off(tmp_path, part, stored, asked, same):
    def manifest(entries):
        return Manifest(tmp_path, **{"experiment": {}, "device": {}, part: entries})

    first = manifest(stored)
    first.jobs.append(Submission(0, 1, State.SUBMITTED))
    first.save()
    if same:
        assert manifest(asked).jobs == first.jobs
    else:
        with pytest.raises(QltError, match=r"different experiment \(error was"):
            manifest(asked)
