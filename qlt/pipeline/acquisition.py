"""The first stage: get the counts and store them. Nothing is measured twice, and no counts are overwritten."""

import hashlib
import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from qlt.atomic import write_text
from qlt.counts.reading.reader import read_counts
from qlt.counts.table import Counts
from qlt.counts.writer import write_counts
from qlt.errors import QltError
from qlt.locks import hold
from qlt.pipeline.folder import ACQUISITION, COUNTS, JOBS, RECIPE
from qlt.pipeline.identity import asks_for, first_recipes, recipe_of, updated
from qlt.pipeline.schema import Config
from qlt.pipeline.storage import load, save
from qlt.pipeline.validation import differences
from qlt.sources.base import Acquisition
from qlt.sources.file import FileSource
from qlt.sources.simulator import Simulator


@dataclass(frozen=True)
class Measurement:
    """The content of ``acquisition.npz``."""

    acquisition: Acquisition
    recipe: str | None
    """What was asked of the source, as JSON. None for counts that were read from a file."""


def acquire(config: Config, folder: Path, shared: Path | None = None) -> Acquisition:
    """Bring the counts into ``folder``. Runs with one ``shared`` folder measure each experiment once between them."""
    stored = stored_measurement(folder)
    if isinstance(config.source, FileSource):
        measurement = read_files(config, folder)
    elif stored and asks_for(config, stored.recipe):
        measurement = stored
    else:
        _require_vacant(config, folder, stored)
        if shared and not isinstance(config.source, Simulator):
            measurement = measure_once(config, shared)
        else:
            measurement = Measurement(config.source.acquire(config.plan, folder), recipe_of(config))
    keep(measurement, folder, stored)
    return measurement.acquisition


def stored_measurement(folder: Path) -> Measurement | None:
    return load(Measurement, folder / ACQUISITION) if (folder / ACQUISITION).exists() else None


def read_files(config: Config, folder: Path) -> Measurement:
    """The ``counts.csv`` of an earlier run keeps what that run knew: its origin, its centres, and its truth."""
    acquisition = config.source.acquire(config.plan, folder)
    with suppress(QltError):
        earlier = stored_measurement(config.inputs[0].parent)
        if earlier and earlier.acquisition.counts == acquisition.counts and config.inputs[0].name == COUNTS:
            acquisition = earlier.acquisition
    return Measurement(acquisition, None)


def measure_once(config: Config, shared: Path) -> Measurement:
    """Measure in the experiment's own folder under ``shared``, unless that has been done."""
    recipe, folder = recipe_of(config), find_experiment(shared, config)
    with hold(folder):
        if not (measurement := stored_measurement(folder)):
            write_text(folder / RECIPE, recipe)
            measurement = Measurement(config.source.acquire(config.plan, folder), recipe)
            save(measurement, folder / ACQUISITION)
    return measurement


def experiment_folder(shared: Path, recipe: str) -> Path:
    """The name that a folder gets when it is made. ``find_experiment`` also knows those of other versions."""
    return shared / hashlib.sha256(recipe.encode()).hexdigest()[:16]


def find_experiment(shared: Path, config: Config) -> Path:
    """The folder in which any version began this experiment, a finished one first, or else a new one."""
    named = [experiment_folder(shared, recipe) for recipe in (recipe_of(config), *first_recipes(config))]
    others = [folder for folder in sorted(shared.glob("*/")) if folder not in named and _began(folder, config)]
    # max takes the first among equals.
    return max([*named, *others], key=lambda folder: ((folder / ACQUISITION).exists(), (folder / JOBS).exists()))


def _began(folder: Path, config: Config) -> bool:
    try:
        if (folder / RECIPE).exists():
            return asks_for(config, (folder / RECIPE).read_text())
        return (stored := stored_measurement(folder)) is not None and asks_for(config, stored.recipe)
    except (ValueError, KeyError, TypeError) as error:
        raise QltError(
            f"{folder} may hold this experiment, but cannot be read ({error}): restore it, or move it elsewhere"
        ) from error


def keep(measurement: Measurement, folder: Path, stored: Measurement | None = None) -> None:
    """Write ``acquisition.npz`` and ``counts.csv``, unless the folder has these counts or, an error, others."""
    counts, measured_here = measurement.acquisition.counts, stored is not None and stored.recipe is not None
    if stored and measured_here and stored.acquisition.counts != counts:
        raise QltError(_occupied(folder))
    if (folder / COUNTS).exists() and not _holds(folder / COUNTS, counts):
        raise QltError(_occupied(folder))
    if not measured_here:
        save(measurement, folder / ACQUISITION)
    if not (folder / COUNTS).exists():
        write_counts(counts, folder / COUNTS)


def _holds(path: Path, counts: Counts) -> bool:
    try:
        return read_counts(path) == counts
    except QltError:
        return False


def _require_vacant(config: Config, folder: Path, stored: Measurement | None) -> None:
    if stored and stored.recipe:
        change = differences(updated(stored.recipe, config), json.loads(recipe_of(config)))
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
