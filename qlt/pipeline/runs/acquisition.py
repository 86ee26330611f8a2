"""The first stage: get the counts and store them. Nothing is measured twice, and no counts are overwritten."""

import hashlib
import json
import logging
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path
from typing import Any

from qlt.atomic import write_text
from qlt.authorship import is_free
from qlt.counts.reading.reader import read_counts, read_patches
from qlt.counts.table import Counts
from qlt.counts.writer import write_counts, write_patches
from qlt.errors import QltError
from qlt.locks import hold
from qlt.notices import Notice
from qlt.pipeline.config.schema import Config
from qlt.pipeline.config.validation import differences
from qlt.pipeline.preflight.stored_plan import plan_in, warn_of_another_pilot
from qlt.pipeline.runs.folder import ACQUISITION, COUNTS, JOBS, PLAN, RECIPE
from qlt.pipeline.runs.identity import (
    asked_machine,
    asks_for,
    first_recipes,
    machine_in,
    recipe_of,
    settings_of,
    updated,
    with_machine,
)
from qlt.pipeline.runs.storage import load, save
from qlt.pipeline.ticking import ticking
from qlt.sources.base import Acquisition
from qlt.sources.chip.acquisition import AnyAcquisition, acquire_any, patches_of
from qlt.sources.circuits.jobs.manifest import begun_in
from qlt.sources.circuits.jobs.outcome import nothing_measured
from qlt.sources.circuits.machine import Machine, attributed, conflicts, machine_name, warned
from qlt.sources.circuits.source import CircuitSource
from qlt.sources.file import FileSource
from qlt.sources.iqm import IqmSource
from qlt.sources.simulator import Simulator

log = logging.getLogger(__name__)

_NO_PULSES = Notice("pulses_ignored", "sequences asks for pulses in the wait, but the source gave free waits only")


@dataclass(frozen=True)
class Measurement:
    """``acquisition.npz`` stores this."""

    acquisition: AnyAcquisition
    recipe: str | None
    """The recipe is what was asked of the source, as JSON. Counts that were read from a file have none."""
    plan: str | None = None
    """This is the text of ``plan.json``, if the planner chose the circuits."""


def acquire(config: Config, folder: Path, shared: Path | None = None) -> AnyAcquisition:
    """Bring the counts into ``folder``. Runs with one ``shared`` folder measure each experiment once between them."""
    stored = stored_measurement(folder, shared)
    if isinstance(config.source, FileSource):
        measurement = read_files(config, folder)
    elif stored and asks_for(config, stored.recipe):
        measurement = _reused(stored, config)
    else:
        _require_vacant(config, folder, stored)
        if shared and not isinstance(config.source, Simulator):
            measurement = measure_once(config, shared)
        else:
            measurement = _measure(config, folder)
    keep(measurement, folder, stored)
    return measurement.acquisition


def stored_measurement(folder: Path, shared: Path | None = None) -> Measurement | None:
    """Version 0.1.0 named the machine only in the manifest, which is in ``folder`` or else under ``shared``."""
    if not (folder / ACQUISITION).exists():
        return None
    stored = load(Measurement, folder / ACQUISITION)
    if stored.recipe is None or stored.acquisition.simulated or machine_in(stored.recipe):
        return stored
    machine = _recorded_machine(folder) or (shared and _recorded_machine(experiment_folder(shared, stored.recipe)))
    if not machine:
        return stored
    return Measurement(attributed(stored.acquisition, machine), with_machine(stored.recipe, machine), stored.plan)


def _recorded_machine(folder: Path) -> Machine:
    """Return the machine that has jobs in the folder's manifest. Finished counts do not need that to be readable."""
    with suppress(QltError):
        if record := begun_in(folder / JOBS):
            return record.device
    return {}


def _measure(config: Config, folder: Path) -> Measurement:
    planned = plan_in(folder, config)
    acquisition = acquire_any(config.source, planned.plan if planned else config.plan, folder)
    if config.plan.pulsed and not any(each.counts.pulsed for each in patches_of(acquisition).values()):
        acquisition = warned(acquisition, _NO_PULSES)
    recipe = with_machine(planned.request, asked_machine(config)) if planned else recipe_of(config)
    # The server may have told more about the machine than was asked for.
    recipe = with_machine(recipe, _recorded_machine(folder)) if acquisition.machine else recipe
    if planned:
        return Measurement(replace(acquisition, centres=planned.centres), recipe, planned.text())
    return Measurement(acquisition, recipe)


def _reused(stored: Measurement, config: Config) -> Measurement:
    """Add the warnings for stored counts whose machine is not recorded, or that version 0.1.0 measured."""
    acquisition, source, warnings = stored.acquisition, config.source, list[str]()
    warn_of_another_pilot(config, stored.recipe)
    if not acquisition.simulated:
        jobs = [job for patch in patches_of(acquisition).values() for job in patch.counts.jobs]
        log.warning("%s", nothing_measured(acquisition.machine, (job.timestamp for job in jobs)))
    if acquisition.simulated or not isinstance(source, CircuitSource):
        return stored
    asked, known = asked_machine(config), machine_in(stored.recipe)
    if machine_name(asked) and any(value is not None and known.get(key) is None for key, value in asked.items()):
        text = f"these stored counts do not record whether {machine_name(asked)} measured them"
        warnings.append(Notice("unknown_machine", f"{text}. To measure there, use another output_dir"))
    if isinstance(source, IqmSource) and isinstance(acquisition, Acquisition) and not acquisition.counts.jobs:
        warnings += source.first_release_warnings()
    return replace(stored, acquisition=warned(acquisition, *warnings))


def read_files(config: Config, folder: Path) -> Measurement:
    """The ``counts.csv`` of an earlier run keeps what that run knew: its origin, its centres, and its truth."""
    acquisition = acquire_any(config.source, config.plan, folder)
    with suppress(QltError):
        stored = stored_measurement(config.inputs[0].parent) if config.inputs[0].name == COUNTS else None
        for earlier in (stored.acquisition, *patches_of(stored.acquisition).values()) if stored else ():
            if earlier.counts == acquisition.counts:
                return Measurement(replace(earlier, counts=_with_jobs_of(acquisition.counts, earlier.counts)), None)
    return Measurement(acquisition, None)


def _with_jobs_of(read: Any, stored: Any) -> Any:
    """Give the stored counts the jobs that were read. Both are ``Counts``, or both dictionaries of them."""
    if isinstance(read, Counts):
        return replace(stored, jobs=read.jobs or stored.jobs, pulsed=_with_jobs_of(read.pulsed, stored.pulsed))
    return {name: _with_jobs_of(read[name], counts) for name, counts in stored.items()}


def measure_once(config: Config, shared: Path) -> Measurement:
    """Measure in the experiment's own folder under ``shared``, unless that has been done."""
    recipe, folder = recipe_of(config), find_experiment(shared, config)
    with hold(folder):
        if stored := stored_measurement(folder):
            return _reused(stored, config)
        write_text(folder / RECIPE, recipe)
        measurement = _measure(config, folder)
        save(measurement, folder / ACQUISITION)
    return measurement


def experiment_folder(shared: Path, recipe: str) -> Path:
    """Return the name that a folder gets when it is made. ``find_experiment`` also knows those of other versions."""
    return shared / hashlib.sha256(recipe.encode()).hexdigest()[:16]


def find_experiment(shared: Path, config: Config) -> Path:
    """Return the folder in which any version began this experiment, a finished one first, or else a new one."""
    named = [experiment_folder(shared, recipe) for recipe in (recipe_of(config), *first_recipes(config))]
    others = [folder for folder in sorted(shared.glob("*/")) if folder not in named and _began(folder, config)]
    folders = _on_the_machine(asked_machine(config), [*named, *others]) or named[:1]
    # max takes the first among equals.
    return max(folders, key=lambda folder: ((folder / ACQUISITION).exists(), (folder / JOBS).exists()))


def _on_the_machine(asked: Machine, folders: list[Path]) -> list[Path]:
    """Return the folders that may be of the machine that is asked for. If any is known to be, return only those."""
    if not asked:
        return folders
    machines = {folder: _machine_of(folder) for folder in folders}
    known = {folder: machine for folder, machine in machines.items() if machine and not conflicts(machine, asked)}
    if any(conflicts(*pair) for pair in combinations(known.values(), 2)):
        names = " and ".join(sorted({str(machine_name(machine)) for machine in known.values()}))
        raise QltError(f"this experiment was run on {names}: name the server and the machine that you mean")
    return list(known) or [folder for folder, machine in machines.items() if not machine]


def _machine_of(folder: Path) -> Machine:
    """Return the machine whose jobs or counts the folder holds."""
    return _recorded_machine(folder) or machine_in(stored.recipe if (stored := stored_measurement(folder)) else None)


def _began(folder: Path, config: Config) -> bool:
    try:
        if (folder / RECIPE).exists():
            return asks_for(config, (folder / RECIPE).read_text())
        return (stored := stored_measurement(folder)) is not None and asks_for(config, stored.recipe)
    except (ValueError, KeyError, TypeError) as error:
        raise QltError(
            f"{folder} may hold this experiment, but cannot be read ({error}): restore it, or move it elsewhere"
        ) from error


@ticking("storing the counts")
def keep(measurement: Measurement, folder: Path, stored: Measurement | None = None) -> None:
    """Write ``acquisition.npz`` and ``counts.csv``, unless the folder has these counts or, an error, others."""
    counts, measured_here = measurement.acquisition.counts, stored is not None and stored.recipe is not None
    if stored and measured_here and stored.acquisition.counts != counts:
        raise QltError(_occupied(folder))
    if (folder / COUNTS).exists() and not _holds(folder / COUNTS, counts):
        raise QltError(_occupied(folder))
    if not measured_here:
        save(measurement, folder / ACQUISITION)
    if measurement.plan and is_free(folder / PLAN):
        write_text(folder / PLAN, measurement.plan)
    if (folder / COUNTS).exists():
        return
    if isinstance(counts, Counts):
        write_counts(counts, folder / COUNTS)
    else:
        write_patches(counts, folder / COUNTS)


def _holds(path: Path, counts: Counts | dict[str, Counts]) -> bool:
    try:
        return (read_counts if isinstance(counts, Counts) else read_patches)(path) == counts
    except QltError:
        return False


def _require_vacant(config: Config, folder: Path, stored: Measurement | None) -> None:
    if stored and stored.recipe:
        change = differences(updated(stored.recipe, config), json.loads(settings_of(config)))
        if not change:
            change = f"machine: {machine_name(machine_in(stored.recipe))} → {machine_name(asked_machine(config))}"
        raise QltError(_occupied(folder, f"the counts of a different experiment ({change})"))
    if (folder / COUNTS).exists():
        raise QltError(_occupied(folder))
    # A source that submits jobs checks the manifest itself.
    if (folder / JOBS).exists() and isinstance(config.source, Simulator):
        raise QltError(f"{folder} holds the jobs of a different experiment: choose another output_dir")


def _occupied(folder: Path, content: str = "different counts") -> str:
    return (
        f"{folder} already holds {content}, and counts are never overwritten."
        f" Choose another output_dir, or analyse those counts with: qlt {folder / COUNTS}"
    )
