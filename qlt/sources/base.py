"""What a source is asked for, and what it returns."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from qlt.arrays import Array
from qlt.counts.sequences import FREE, ordered_labels, sequence_label
from qlt.counts.settings import basis_labels, preparation_labels, table_shape
from qlt.counts.table import GATES, TIME_UNITS, Counts, require_size, unit_factor
from qlt.errors import QltError, require_choice, require_integer
from qlt.seeds import random_stream
from qlt.sources.grids import TimeGrid

MAX_SHOTS = 10**15
MAX_REPEATS = 10**6
"""All a plan's circuits together have at most so many repeats."""


class PlannedCircuit(NamedTuple):
    time: float | None
    """The time of a calibration circuit is None."""
    prep: str
    basis: str
    repeats: int = 1
    """A job on hardware has one number of shots, so a circuit that needs more is run several times."""

    @property
    def sequence(self) -> str:
        return FREE


class PulsedCircuit(NamedTuple):
    """This is a ``PlannedCircuit`` with pulses in its wait.

    It is a class apart because programs unpack the other's fields.
    """

    time: float
    prep: str
    basis: str
    repeats: int
    sequence: str


@dataclass(frozen=True)
class Plan:
    """A plan describes the experiment, apart from the device that runs it."""

    grid: TimeGrid
    shots: int | None = 10_000
    """Each setting gets so many shots. None asks a simulator for exact probabilities."""
    subset: int | None = None
    """The paper's N_p: how many of the 18ⁿ settings are measured, the same ones at every time. None is all."""
    calibration: str = "all"
    """``all`` settings, the ``z`` basis only as in the paper, or ``none``."""
    seed: int = 0
    circuits: tuple[PlannedCircuit | PulsedCircuit, ...] | None = None
    """Only these are run, each with ``repeats`` times ``shots``, in place of ``subset`` and ``calibration``."""
    sequences: Sequence[str] = (FREE,)
    """The labels of the π pulses within the wait. Each is measured at every time, but pulses are not at time 0."""
    time_unit: str | None = field(default=None, kw_only=True)
    """The times are in this unit. None takes that of whatever runs the plan, which for circuits is µs."""

    def __post_init__(self) -> None:
        if self.shots is not None:
            require_integer("shots", self.shots, 1, MAX_SHOTS)
        require_choice("calibration", self.calibration, ("all", "z", "none"))
        require_integer("seed", self.seed, 0)
        if self.time_unit is not None:
            require_choice("time_unit", self.time_unit, TIME_UNITS)
        object.__setattr__(self, "sequences", _sequences(self.sequences))
        if self.circuits is not None:
            object.__setattr__(self, "circuits", tuple(map(_circuit, self.circuits)))
            listed = ordered_labels({circuit.sequence for circuit in self.circuits if circuit.time is not None})
            if self.sequences not in ((FREE,), listed):
                raise QltError("a plan that lists its circuits names the sequence in each of them")
            object.__setattr__(self, "sequences", listed or (FREE,))
            for circuit in self.circuits:
                require_integer("a circuit's repeats", circuit.repeats, 1)
            require_integer("the number of runs of circuits", sum(c.repeats for c in self.circuits), 1, MAX_REPEATS)
            waits = _waits(self.circuits)
            if self.grid.centres or list(self.grid.times) != waits or len(self.grid.resolve()) < len(waits):
                raise QltError("the grid of a plan that lists its circuits must be their distinct times, in order")
        elif self.pulsed and not max(self.grid.times):
            raise QltError(f"the sequence {self.pulsed[0][:60]!r} needs a time above 0")

    @classmethod
    def of(cls, circuits: Iterable[Sequence[Any]], shots: int, seed: int = 0, time_unit: str | None = None) -> "Plan":
        """Return the plan of these circuits: each a time, a preparation, a basis, its repeats, and perhaps a sequence.

        >>> Plan.of([(None, "Z+", "Z", 1), (20.0, "Z-", "Z", 3)], shots=1000).repeats(1, 1).sum(axis=(1, 2)).tolist()
        [1, 3]
        """
        listed = tuple(map(_circuit, circuits))
        return cls(TimeGrid(_waits(listed)), shots, seed=seed, circuits=listed, time_unit=time_unit)

    def in_unit(self, time_unit: str | None, gate_time: float | None = None) -> "Plan":
        """Return the same waits in another unit. A number of gates becomes a time if one gate lasts ``gate_time``.

        >>> Plan(TimeGrid([360, 1200]), time_unit="ns").in_unit("us").grid.times
        [0.36, 1.2]
        """
        if None in (self.time_unit, time_unit) or self.time_unit == time_unit:
            return self
        counted = gate_time if self.time_unit == GATES else None
        factor = counted or unit_factor("the plan's times", self.time_unit, time_unit)

        def scaled(time: float) -> float:
            return float(f"{time * factor:.12g}")

        grid = replace(self.grid, times=list(map(scaled, self.grid.times)), dt=list(map(scaled, self.grid.dt)))
        circuits = self.circuits and tuple(c._replace(time=scaled(c.time)) if c.time else c for c in self.circuits)
        return replace(self, grid=grid, circuits=circuits, time_unit=time_unit)

    @property
    def pulsed(self) -> tuple[str, ...]:
        """Return the sequences that have pulses."""
        return tuple(label for label in self.sequences if label != FREE)

    def waits(self, times: Array) -> list[tuple[str, float]]:
        """Return every one of the grid's ``times`` free, and then under each sequence with pulses."""
        return [(label, time) for label in (FREE, *self.pulsed) for time in times.tolist()]

    def repeats_by_wait(self, qubits: int, times: Array) -> Array:
        """Return how often each setting is run in the calibration and then in each of ``waits``, (1 + W, 6ⁿ, 3ⁿ)."""
        require_size(qubits, len(times) * (len(self.sequences) if self.circuits is None else 1))
        pulsed = [self.repeats(qubits, len(times), label)[1:] * (times > 0)[:, None, None] for label in self.pulsed]
        return np.concatenate([self.repeats(qubits, len(times)), *pulsed])

    def repeats(self, qubits: int, times: int, sequence: str = FREE) -> Array:
        """Count each setting's runs in the calibration and then at each time of a sequence, (1 + T, 6ⁿ, 3ⁿ)."""
        if self.circuits is None:
            timed = self.settings(qubits) & (sequence in self.sequences)
            return np.array([self.calibration_settings(qubits) & (sequence == FREE), *[timed] * times], dtype=np.int64)
        axes: list[Iterable[object]] = [[None, *self.grid.times], preparation_labels(qubits), basis_labels(qubits)]
        waits, preparations, bases = ({label: index for index, label in enumerate(axis)} for axis in axes)
        table = np.zeros((len(waits), len(preparations), len(bases)), dtype=np.int64)
        for time, prep, basis, repeats in (circuit[:4] for circuit in self.circuits if circuit.sequence == sequence):
            if prep not in preparations or basis not in bases:
                raise QltError(
                    f"the plan prepares {prep} and measures {basis}, which is no setting of {qubits} qubit(s)"
                )
            table[waits[time], preparations[prep], bases[basis]] += repeats
        return table

    def settings(self, qubits: int) -> Array:
        """Mark the (preparation, basis) pairs that are measured at each time, bool (6ⁿ, 3ⁿ)."""
        if self.subset is None:
            return np.ones(table_shape(qubits)[:2], dtype=bool)
        require_integer("the number of settings in the subset", self.subset, 1, 18**qubits)
        order = random_stream(self.seed, "settings").permutation(18**qubits)
        return (order < self.subset).reshape(table_shape(qubits)[:2])

    def calibration_settings(self, qubits: int) -> Array:
        """Mark the pairs that are measured with no wait, bool (6ⁿ, 3ⁿ)."""
        chosen = np.full(table_shape(qubits)[:2], self.calibration == "all")
        chosen[:, -1] = self.calibration != "none"
        return chosen


def _sequences(labels: Sequence[str]) -> tuple[str, ...]:
    listed = [labels] if isinstance(labels, str) else list(labels) if isinstance(labels, Iterable) else []
    if not 0 < len(listed) == len(ordered := ordered_labels(listed)):
        raise QltError(f"sequences must list different labels, such as [free,echo,cpmg8]; got {str(labels)[:80]}")
    return ordered


def _circuit(given: Sequence[Any]) -> PlannedCircuit | PulsedCircuit:
    if len(given) not in (3, 4, 5):
        raise QltError(f"a circuit is a time, a preparation, a basis, its repeats, and perhaps a sequence; got {given}")
    if len(given) < 5 or (label := sequence_label(given[4])) == FREE:
        return PlannedCircuit(*given[:4])
    if not given[0]:
        raise QltError(f"the sequence {label[:60]!r} needs a time above 0: calibration and time 0 have no pulses")
    return PulsedCircuit(*given)._replace(sequence=label)


def _waits(circuits: Iterable[PlannedCircuit | PulsedCircuit]) -> list[float]:
    return sorted({circuit.time for circuit in circuits if circuit.time is not None})


@dataclass(frozen=True)
class Truth:
    """The truth is what a simulation really did, at the times of its free waits."""

    rho: Array
    """The initial state is a density matrix, (d, d)."""
    povm: Array
    """The POVM has one effect for each outcome, (d, d, d)."""
    times: Array
    maps: Array
    """The maps are PTMs, (T, d², d²)."""
    generators: Array
    """The generators are PTMs, (T, d², d²), NaN where there is none, and those of the mean device if it wanders."""
    pulses: Array | None = None
    """The errors of ``qlt.counts.pulses``, (n, 7, 2), if there are any."""

    def at(self, times: Array) -> "Truth":
        """Return the truth at those of its times alone."""
        kept = np.isin(self.times, times)
        return replace(self, times=self.times[kept], maps=self.maps[kept], generators=self.generators[kept])


@dataclass(frozen=True)
class Acquisition:
    counts: Counts
    description: str
    """One line for the report, which says "simulated" if the counts are."""
    simulated: bool
    truth: Truth | None = None
    centres: tuple[float, ...] | None = None
    """The realised times that the grid was built around, where the generator is reported by default."""
    machine: str | None = None
    """The name of the machine that was asked for the counts, if there was one."""


class Source(Protocol):
    def acquire(self, plan: Plan, folder: Path) -> Acquisition:
        """Run the plan. ``folder`` is the run's own, for whatever must survive an interruption."""
        ...
