"""Which machine measured. A machine is described by its device's ``identity``, in which None is "not known"."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

from qlt.counts.table import Counts
from qlt.notices import Notice
from qlt.sources.base import Acquisition
from qlt.sources.chip.acquisition import ChipAcquisition

Machine = Mapping[str, Any]
REP_DELAY = "rep_delay_us"
"""The entry for the pause between two shots, on a machine that states it."""
Acquired = TypeVar("Acquired", bound=Acquisition | ChipAcquisition)


def machine_name(machine: Machine) -> str | None:
    """
    >>> machine_name({"source": "iqm", "server": "lab.example", "quantum_computer": "garnet"})
    'garnet at lab.example'
    """
    others = [value for key, value in machine.items() if key not in ("source", "server") and isinstance(value, str)]
    name = machine.get("quantum_computer") or ", ".join(others)
    return " at ".join(filter(None, (name, machine.get("server")))) or None


def conflicts(first: Machine, second: Machine) -> bool:
    """Tell whether they are known to be different machines."""
    return any(None not in (first[key], second[key]) and first[key] != second[key] for key in first.keys() & second)


def combined(first: Machine, second: Machine) -> Machine:
    """Combine all that either knows. Where both do, ``second`` holds."""
    return {**second, **first, **{key: value for key, value in second.items() if value is not None}}


def attributed(acquisition: Acquired, machine: Machine, mock: bool = False) -> Acquired:
    """Put the machine's name in the description, and label the counts as not real if the machine is a mock."""
    name = machine_name(machine)
    if name is None or acquisition.machine is not None:
        return acquisition
    origin, *details = acquisition.description.split("; ")
    details += [] if machine.get(REP_DELAY) is None else [f"repetition delay {machine[REP_DELAY]:g} µs"]
    if not mock and not any(str(value).endswith(":mock") for value in machine.values()):
        return replace(acquisition, machine=name, description="; ".join([f"{origin} ({name})", *details]))
    description = "; ".join([f"simulated: the mock machine {name}", *details])
    warning = Notice(
        "mock_machine", f"these counts are not real: {name} is a mock machine, whose bits say nothing about any qubit"
    )
    return replace(warned(acquisition, warning), machine=name, description=description, simulated=True)


def warned(acquisition: Acquired, *warnings: str) -> Acquired:
    """Add warnings to the counts. On a chip, every patch gets them."""

    def added(counts: Counts) -> Counts:
        return replace(counts, warnings=tuple(dict.fromkeys((*counts.warnings, *warnings)))) if warnings else counts

    held: Any = acquisition.counts
    counts: Any = added(held) if isinstance(held, Counts) else {name: added(each) for name, each in held.items()}
    return replace(acquisition, counts=counts)
