"""What a source returns for a whole chip."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol, runtime_checkable

from qlt.counts.table import Counts
from qlt.sources.base import Acquisition, Plan, Source, Truth
from qlt.sources.chip.layout import Layout


@dataclass(frozen=True)
class Defect:
    """A defect is a two-level system beside a qubit, which nobody prepares or measures."""

    qubit: int
    kind: str = "dispersive"
    """A ``dispersive`` defect is up or down with equal chance. An ``exchange`` one is resonant, and starts in |0⟩."""
    frequency: float = 0.3
    """The frequency, in MHz, is ζ of (π/2) ζ ZZ, or the vacuum Rabi splitting."""


@dataclass(frozen=True)
class ChipTruth:
    """These are a simulated chip's true numbers, in µs and MHz, under names like ``q3`` and ``q3-q4``."""

    t1: dict[str, float]
    t2: dict[str, float]
    detuning: dict[str, float]
    """A qubit has this detuning with all its neighbours in |0⟩."""
    couplings: dict[str, float]
    defects: tuple[Defect, ...]
    patches: dict[str, Truth]

    def of(self, counts: Mapping[str, Counts]) -> "ChipTruth":
        """Return the truth at the times of each patch's free waits."""
        return replace(
            self, patches=self.patches | {name: self.patches[name].at(counts[name].times) for name in counts}
        )


@dataclass(frozen=True)
class ChipAcquisition:
    """A chip's acquisition is like an ``Acquisition``, with the counts of each patch under its name."""

    counts: dict[str, Counts]
    description: str
    simulated: bool
    layout: Layout | None
    """The layout is None where only the patches tell of it."""
    truth: ChipTruth | None = None
    centres: tuple[float, ...] | None = None
    machine: str | None = None

    def patch(self, name: str) -> Acquisition:
        truth, description = self.truth.patches[name] if self.truth else None, f"{self.description}; patch {name}"
        return Acquisition(self.counts[name], description, self.simulated, truth, self.centres, self.machine)


AnyAcquisition = Acquisition | ChipAcquisition


def patches_of(acquisition: AnyAcquisition) -> dict[str, Acquisition]:
    """Return the acquisition of each patch under its name, which is empty for a lone one."""
    if isinstance(acquisition, Acquisition):
        return {"": acquisition}
    return {name: acquisition.patch(name) for name in acquisition.counts}


@runtime_checkable
class ChipSource(Protocol):
    def is_chip(self) -> bool:
        """Return whether ``acquire_chip`` takes the place of ``acquire``."""
        ...

    def acquire_chip(self, plan: Plan, folder: Path) -> ChipAcquisition: ...


def acquire_any(source: Source, plan: Plan, folder: Path) -> AnyAcquisition:
    if isinstance(source, ChipSource) and source.is_chip():
        return source.acquire_chip(plan, folder)
    return source.acquire(plan, folder)
