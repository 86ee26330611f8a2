"""A simulated qubit with memory, measured in a lab's sweeps or by tomography. It shares no code with the device model.

Its noise is a power law, integrated against each sequence's filter function, and so not of the fitted family.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from qlt.arrays import Array
from qlt.counts.table import Counts

_BLOCH = {"Z+": (0, 0, 1), "Z-": (0, 0, -1), "X+": (1, 0, 0), "X-": (-1, 0, 0), "Y+": (0, 1, 0), "Y-": (0, -1, 0)}
_ANGULAR = 2 * np.pi * np.geomspace(1e-6, 30, 6000)
"""The band of the noise, in radians per µs: from 1 Hz to 30 MHz."""
EVERY_SETTING = tuple((preparation, basis) for preparation in _BLOCH for basis in "XYZ")

Sweep = tuple[int, Sequence[tuple[str, str]], Sequence[float] | Array]
"""The number of evenly spaced X pulses, the settings, and the waits in µs."""


@dataclass(frozen=True)
class Qubit:
    t1: float = 50.0
    white: float = 0.005
    """The rate of pure dephasing."""
    detuning: float = 0.02
    noise: float = 0.0
    """The one-sided density of the frequency at 1 MHz, in MHz² per MHz."""
    exponent: float = 1.0
    spectators: tuple[tuple[float, float], ...] = ()
    """Each one's ζ and the chance that it is excited."""
    readout: tuple[float, float] = (0.015, 0.03)
    """P(1|0) and P(0|1)."""

    def density(self, frequencies: Array) -> Array:
        return self.noise * frequencies**-self.exponent

    def envelope(self, time: float, pulses: int) -> float:
        edges = np.r_[0, (np.arange(pulses) + 0.5) / max(pulses, 1), 1] * time
        swing = np.diff(np.exp(1j * _ANGULAR[:, None] * edges), axis=1) @ (-1.0) ** np.arange(pulses + 1)
        density = self.density(_ANGULAR / (2 * np.pi))
        slow = np.pi * np.trapezoid(density * abs(swing) ** 2 / _ANGULAR**2, _ANGULAR)
        return float(np.exp(-time * (0.5 / self.t1 + self.white) - slow))

    def coherence_time(self, pulses: int) -> float:
        return brentq(lambda time: self.envelope(time, pulses) - np.exp(-1), 1e-3, 2.1 * self.t1)

    def bloch_vector(self, start: Sequence[float], time: float, pulses: int, envelope: float) -> Array:
        coherence, z = complex(start[0], start[1]) * envelope, float(start[2])
        if not pulses:
            phases = [np.exp(1j * np.pi * zeta * time * np.array([1, -1])) @ [1 - p, p] for zeta, p in self.spectators]
            coherence *= np.exp(2j * np.pi * self.detuning * time) * np.prod(phases)
        for piece, length in enumerate(np.diff(np.r_[0, (np.arange(pulses) + 0.5) / max(pulses, 1), 1]) * time):
            z = 1 + ((-z if piece else z) - 1) * np.exp(-length / self.t1)
        return np.array([coherence.real, coherence.imag * (-1) ** pulses, z])

    def table(self, settings: Iterable[tuple[str, str]], time: float, pulses: int) -> Array:
        """The probabilities, (6, 3, 2), and zeros for the other settings."""
        table, envelope = np.zeros((6, 3, 2)), self.envelope(time, pulses)
        for preparation, basis in settings:
            one = (1 - self.bloch_vector(_BLOCH[preparation], time, pulses, envelope)["XYZ".index(basis)]) / 2
            one = one * (1 - self.readout[1]) + (1 - one) * self.readout[0]
            table[list(_BLOCH).index(preparation), "XYZ".index(basis)] = 1 - one, one
        return table

    def measure(self, sweeps: Iterable[Sweep], shots: int, seed: int, calibrated: bool = False) -> Counts:
        rng, tables = np.random.default_rng(seed), {}

        def drawn(table: Array) -> Array:
            ones = rng.binomial(shots, table[..., 1])
            return np.stack([shots - ones, ones], axis=-1) * table.any(axis=-1, keepdims=True)

        for pulses, settings, times in sweeps:
            for time in np.asarray(times, dtype=float).tolist():
                own = tables.setdefault(pulses, {})
                own[time] = own.get(time, 0) + drawn(self.table(settings, time, pulses))
        parts = {n: (sorted(own), np.array([own[t] for t in sorted(own)])) for n, own in tables.items()}
        times, table = parts.pop(0, ([], np.zeros((0, 6, 3, 2), dtype=int)))
        pulsed = {"echo" if n == 1 else f"cpmg{n}": Counts(*part, time_unit="us") for n, part in parts.items()}
        calibration = drawn(self.table(EVERY_SETTING, 0, 0)) if calibrated else None
        return Counts(np.array(times), table, calibration, "us", pulsed=pulsed)


def lab_sweeps(qubit: Qubit, bases: str = "XY") -> list[Sweep]:
    """T1, Ramsey and echo, each over two or three of its own lifetimes."""
    return [
        (0, [("Z-", "Z")], np.linspace(0.1, 3 * qubit.t1, 30)),
        (0, [("X+", basis) for basis in bases], np.linspace(0.1, 2 * qubit.coherence_time(0), 50)),
        (1, [("X+", "X")], np.linspace(0.2, 2 * qubit.coherence_time(1), 30)),
    ]


def tomography(times: Array, *pulses: int) -> list[Sweep]:
    return [(count, EVERY_SETTING, times) for count in (0, *pulses)]


ONE_OVER_F = Qubit(white=0.0, noise=4.2e-5)
TWO_SPECTATORS = Qubit(white=1 / 60, spectators=((0.05, 0.5), (0.083, 0.5)))
STEADY = Qubit(white=1 / 60)
