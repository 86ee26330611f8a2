"""What a source is asked for, and what it returns."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from qlt.arrays import Array
from qlt.counts.settings import basis_labels, preparation_labels, table_shape
from qlt.counts.table import Counts
from qlt.errors import QltError, require_choice, require_integer
from qlt.seeds import random_stream
from qlt.sources.grids import TimeGrid

MAX_SHOTS = 10**15
MAX_REPEATS = 10**6
"""Of all a plan's circuits together."""


class PlannedCircuit(NamedTuple):
    time: float | None
    """None for a calibration circuit."""
    prep: str
    basis: str
    repeats: int = 1
    """A job on hardware has one number of shots, so a circuit that needs more is run several times."""


@dataclass(frozen=True)
class Plan:
    """The experiment, apart from the device that runs it."""

    grid: TimeGrid
    shots: int | None = 10_000
    """For each setting. None asks a simulator for exact probabilities."""
    subset: int | None = None
    """The paper's N_p: how many of the 18ⁿ settings are measured, the same ones at every time. None is all."""
    calibration: str = "all"
    """``all`` settings, the ``z`` basis only as in the paper, or ``none``."""
    seed: int = 0
    circuits: tuple[PlannedCircuit, ...] | None = None
    """These alone, each with ``repeats`` times ``shots``, in place of ``subset`` and ``calibration``."""

    def __post_init__(self) -> None:
        if self.shots is not None:
            require_integer("shots", self.shots, 1, MAX_SHOTS)
        require_choice("calibration", self.calibration, ("all", "z", "none"))
        require_integer("seed", self.seed, 0)
        if self.circuits is not None:
            object.__setattr__(self, "circuits", tuple(PlannedCircuit(*circuit) for circuit in self.circuits))
            for circuit in self.circuits:
                require_integer("a circuit's repeats", circuit.repeats, 1)
            require_integer("the number of runs of circuits", sum(c.repeats for c in self.circuits), 1, MAX_REPEATS)
            waits = _waits(self.circuits)
            if self.grid.centres or list(self.grid.times) != waits or len(self.grid.resolve()) < len(waits):
                raise QltError("the grid of a plan that lists its circuits must be their distinct times, in order")

    @classmethod
    def of(cls, circuits: Iterable[tuple[float | None, str, str, int]], shots: int, seed: int = 0) -> "Plan":
        """
        >>> Plan.of([(None, "Z+", "Z", 1), (20.0, "Z-", "Z", 3)], shots=1000).repeats(1, 1).sum(axis=(1, 2)).tolist()
        [1, 3]
        """
        listed = tuple(PlannedCircuit(*circuit) for circuit in circuits)
        return cls(TimeGrid(_waits(listed)), shots, seed=seed, circuits=listed)

    def repeats(self, qubits: int, times: int) -> Array:
        """How often each setting is run in the calibration and then at each of the times, (1 + T, 6ⁿ, 3ⁿ)."""
        if self.circuits is None:
            return np.array([self.calibration_settings(qubits), *[self.settings(qubits)] * times], dtype=np.int64)
        axes: list[Iterable[object]] = [[None, *self.grid.times], preparation_labels(qubits), basis_labels(qubits)]
        waits, preparations, bases = ({label: index for index, label in enumerate(axis)} for axis in axes)
        table = np.zeros((len(waits), len(preparations), len(bases)), dtype=np.int64)
        for time, prep, basis, repeats in self.circuits:
            if prep not in preparations or basis not in bases:
                raise QltError(
                    f"the plan prepares {prep} and measures {basis}, which is no setting of {qubits} qubit(s)"
                )
            table[waits[time], preparations[prep], bases[basis]] += repeats
        return table

    def settings(self, qubits: int) -> Array:
        """Which (preparation, basis) pairs are measured at each time, bool (6ⁿ, 3ⁿ)."""
        if self.subset is None:
            return np.ones(table_shape(qubits)[:2], dtype=bool)
        require_integer("the number of settings in the subset", self.subset, 1, 18**qubits)
        order = random_stream(self.seed, "settings").permutation(18**qubits)
        return (order < self.subset).reshape(table_shape(qubits)[:2])

    def calibration_settings(self, qubits: int) -> Array:
        """Which pairs are measured with no wait, bool (6ⁿ, 3ⁿ)."""
        chosen = np.full(table_shape(qubits)[:2], self.calibration == "all")
        chosen[:, -1] = self.calibration != "none"
        return chosen


def _waits(circuits: Iterable[PlannedCircuit]) -> list[float]:
    return sorted({circuit.time for circuit in circuits if circuit.time is not None})


@dataclass(frozen=True)
class Truth:
    """What a simulation really did, at the times of its counts."""

    rho: Array
    """(d, d)."""
    povm: Array
    """(d, d, d)."""
    times: Array
    """(T,)."""
    maps: Array
    """PTMs, (T, d², d²)."""
    generators: Array
    """PTMs, (T, d², d²); NaN where there is none. Those of the mean device, if it wanders."""
    pulses: Array | None = None
    """The errors of ``qlt.counts.pulses``, (n, 7, 2), if there are any."""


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
