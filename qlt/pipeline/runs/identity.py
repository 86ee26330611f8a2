"""What makes two experiments the same one, whichever version of qlt measured them.

A recipe records every setting with its value, so a default that changes in ``conf/`` is seen as a change. A field that
a recipe lacks is younger than the recipe, and stands at its dataclass default, which therefore must never change.
A recipe for hardware also records the machine, as far as it is known. What is not known tells no two machines apart.
"""

import hashlib
import inspect
import json
from collections.abc import Iterator, Mapping
from dataclasses import MISSING, Field, asdict, fields, is_dataclass
from pathlib import Path
from typing import Any

from qlt.counts.sequences import FREE
from qlt.pipeline.config.schema import Config
from qlt.pipeline.runs.folder import COUNTS
from qlt.sources.circuits.machine import Machine, combined, conflicts
from qlt.sources.circuits.source import CircuitSource

_LOGISTICS = ("circuits_per_job", "use_timeslot", "queued_jobs", "retries", "pause", "lost_job", "quantum_computer")
"""Fields of a source that say how to reach the machine. Unless it is another machine, the experiment is the same."""

_FIRST_FIELDS = {
    "Plan": ("grid", "shots", "subset", "calibration", "seed"),
    "TimeGrid": ("times", "dt", "change"),
    "CircuitDesign": ("qubits", "wait", "step", "auxiliary", "circuit", "granularity"),
    "AerSource": ("t1", "t2", "detuning", "zz", "preparation_error", "readout_error", "spectator", "spectator_zz"),
}
"""The fields of version 0.1.0, in its order. Its unfinished folders hold no recipe, only a hash of these as a name."""


def _logistics(source: Any) -> tuple[str, ...]:
    return (*_LOGISTICS, *getattr(source, "logistics", ()))


def recipe_of(config: Config) -> str:
    return with_machine(settings_of(config), asked_machine(config))


def asked_machine(config: Config) -> Machine:
    """Return the machine that the source names, which is empty for a simulation or if it does not tell."""
    source = config.source
    return json.loads(json.dumps(source.machine_identity() or {})) if isinstance(source, CircuitSource) else {}


def machine_in(recipe: str | None) -> Machine:
    return json.loads(recipe or "{}").get("machine", {})


def with_machine(recipe: str, machine: Machine) -> str:
    return json.dumps({**json.loads(recipe), "machine": combined(machine_in(recipe), machine)}) if machine else recipe


def settings_of(config: Config) -> str:
    """Return the recipe without the machine."""
    source: Any = config.source
    settings = {name: value for name, value in asdict(source).items() if name not in _logistics(source)}
    contents = [file_hash(path) for path in config.inputs if path.is_file()]
    recipe = {"source": {"class": type(source).__name__, **settings, "files": contents}, **asdict(config.plan)}
    if config.planner.active:
        recipe["planner"] = asdict(config.planner) | {"pilot_counts": pilot_hash(config)}
    return json.dumps(_without_unused(recipe), default=str)


def pilot_hash(config: Config) -> str | None:
    """Return the hash of the pilot's counts, if they are there."""
    path = Path(config.planner.pilot or "").expanduser()
    path = path / COUNTS if path.is_dir() else path
    return file_hash(path) if config.planner.pilot and path.is_file() else None


def _with_todays_pilot(stored: dict[str, Any], config: Config) -> dict[str, Any]:
    """A pilot that has changed or gone is the same one, and so is one that has moved."""
    now = {"pilot": config.planner.pilot, "pilot_counts": pilot_hash(config)}
    same_name = Path(stored["pilot"] or "") == Path(now["pilot"] or "")
    return stored | now if same_name or (now["pilot_counts"] or "") == stored["pilot_counts"] else stored


def _without_unused(recipe: dict[str, Any]) -> dict[str, Any]:
    """An experiment without a planner or pulses keeps the text that it had before there were any."""
    unused = [("circuits", None), ("time_unit", None), ("sequences", [FREE]), ("sequences", (FREE,))]
    return {name: value for name, value in recipe.items() if (name, value) not in unused}


def file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def updated(recipe: str, config: Config) -> dict[str, Any]:
    """Return the settings of a stored recipe, as this version would have written them for the classes of ``config``."""
    stored = _completed(json.loads(recipe), config.plan)
    stored.pop("machine", None)
    if "planner" in stored:
        stored["planner"] = _with_todays_pilot(_completed(stored["planner"], config.planner), config)
    if stored["source"]["class"] == type(config.source).__name__:
        stored["source"] = _completed(stored["source"], config.source)
    stored["source"] = {
        name: value for name, value in stored["source"].items() if name not in _logistics(config.source)
    }
    return _without_unused(stored)


def asks_for(config: Config, recipe: str | None) -> bool:
    """Return whether ``config`` describes the experiment of a stored recipe."""
    if recipe is None or not _same(updated(recipe, config), json.loads(settings_of(config))):
        return False
    return not (machine_in(recipe) and conflicts(machine_in(recipe), asked_machine(config)))


def first_recipes(config: Config) -> Iterator[str]:
    """Yield the texts that version 0.1.0 may have hashed for this experiment, if it could have asked for it."""
    now = json.loads(settings_of(config))
    plan = {name: now[name] for name in _first_fields(config.plan)}
    plan["grid"] = {name: now["grid"][name] for name in _first_fields(config.grid)}
    names = _first_fields(config.source)
    # A user's own source may have gained fields since, too.
    for count in range(len(names), -1, -1):
        source = {name: now["source"][name] for name in ("class", *names[:count], "files")}
        if asks_for(config, recipe := json.dumps({"source": source, **plan})):
            yield recipe


def _first_fields(settings: Any) -> list[str]:
    names: list[str] = []
    for kind in reversed(type(settings).__mro__):
        names += _FIRST_FIELDS.get(kind.__name__, ())
        if not kind.__module__.startswith("qlt."):
            names += inspect.get_annotations(kind)
    present = {field.name for field in fields(settings)} - set(_LOGISTICS)
    return [name for name in dict.fromkeys(names) if name in present]


def _completed(stored: Any, settings: Any) -> Any:
    if isinstance(stored, list) and isinstance(settings, list | tuple) and len(stored) == len(settings):
        return [_completed(*pair) for pair in zip(stored, settings, strict=True)]
    if not (isinstance(stored, Mapping) and is_dataclass(settings)):
        return stored
    completed = dict(stored)
    for field in fields(settings):
        if field.name in stored:
            completed[field.name] = _completed(stored[field.name], getattr(settings, field.name))
        elif (default := _default(field)) is not MISSING:
            completed[field.name] = json.loads(json.dumps(default, default=_plain))
    return completed


def _default(field: Field[Any]) -> Any:
    return field.default if field.default_factory is MISSING else field.default_factory()


def _plain(value: Any) -> Any:
    return asdict(value) if is_dataclass(value) and not isinstance(value, type) else str(value)


def _same(first: Any, second: Any) -> bool:
    # Through text, since NaN differs from itself. A default may be written 0 where the config gives 0.0.
    return json.loads(json.dumps(first), parse_constant=str) == json.loads(json.dumps(second), parse_constant=str)
