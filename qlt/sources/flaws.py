"""What real devices get wrong, for the simulators to get wrong too."""

from dataclasses import dataclass

import numpy as np

from qlt.arrays import Array
from qlt.counts.pulses import PULSES
from qlt.counts.table import time_index
from qlt.errors import QltError, require_integer, require_number


@dataclass(frozen=True)
class Flaws:
    """Each size is the standard deviation of a normal draw."""

    pulse_angle: float = 0.0
    """The relative error of each pulse's angle."""
    pulse_lean: float = 0.0
    """By how much each pulse's axis leans towards Z, in radians."""
    t1_wander: float = 0.0
    """Each qubit's ln T1 wanders by this much."""
    dephasing_wander: float = 0.0
    """The logarithm of each qubit's rate of pure dephasing wanders by this much."""
    frequency_wander: float = 0.0
    """Each qubit's frequency wanders by this much, in cycles per time unit."""
    passes: int = 1
    """With one pass, every wait meets another device. With more, each pass is a job that measures the whole plan on
    one device, and the device wanders from pass to pass."""
    broken_times: tuple[float, ...] = ()
    """At these times the counts are filed under the wrong settings."""

    def __post_init__(self) -> None:
        for name in ("pulse_angle", "pulse_lean", "t1_wander", "dephasing_wander"):
            require_number(name, getattr(self, name), 0, 2)
        require_number("frequency_wander", self.frequency_wander, 0)
        require_integer("passes", self.passes, 1, 1000)
        for time in self.broken_times:
            require_number("each of broken_times", time, 0)

    @property
    def wanders(self) -> bool:
        return bool(self.t1_wander or self.dephasing_wander or self.frequency_wander)

    def pulses(self, rng: np.random.Generator, qubits: int) -> Array | None:
        """Return the errors of ``qlt.counts.pulses``, (n, 7, 2)."""
        sizes = np.array([self.pulse_angle * np.pi / 2, self.pulse_lean])
        return sizes * rng.standard_normal((qubits, len(PULSES), 2)) if sizes.any() else None

    def wander(self, rng: np.random.Generator, qubits: int) -> Array:
        """Draw for each qubit the factor on 1/T1, the factor on the dephasing, and the shift in frequency, (3, n)."""
        t1, dephasing, frequency = rng.standard_normal((3, qubits))
        factors = np.exp([self.t1_wander * t1, self.dephasing_wander * dephasing])
        return np.vstack([factors, self.frequency_wander * frequency])

    def break_times(self, rng: np.random.Generator, times: Array, table: Array) -> Array:
        table = table.copy() if self.broken_times else table
        for time in self.broken_times:
            if (index := time_index(times, time)) is None:
                raise QltError(f"broken_times names t = {time:g}, which is not a time of the grid")
            measured = table[index].any(axis=-1)
            table[index][measured] = rng.permutation(table[index][measured])
        return table
