"""What a source is asked for, and what it returns."""

from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from qlt.arrays import Array
from qlt.counts.settings import table_shape
from qlt.counts.table import Counts
from qlt.errors import require_choice, require_integer
from qlt.seeds import random_stream
from qlt.sources.grids import TimeGrid

MAX_SHOTS = 10**15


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

    def __post_init__(self) -> None:
        if self.shots is not None:
            require_integer("shots", self.shots, 1, MAX_SHOTS)
        require_choice("calibration", self.calibration, ("all", "z", "none"))
        require_integer("seed", self.seed, 0)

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
