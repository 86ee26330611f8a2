"""What shifts the qubits' frequencies and remembers: Gaussian noise, and dispersive two-level systems (TLS).

Both multiply a qubit's coherence ⟨X⟩ + i⟨Y⟩ by a complex factor, in the frame that the π pulses toggle. That is exact
while the generator commutes with the qubit's Z rotations.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qlt.arrays import Array
from qlt.device.model.spectrum import Toggling, decay_exponents

TLS_PARAMETERS = ("coupling", "polarization", "down", "up")
"""These are h of h Z ⊗ Z, the system's ⟨Z⟩ as each wait begins, and its rates of falling and of rising."""
COUPLING, POLARIZATION, DOWN, UP = range(len(TLS_PARAMETERS))
_STEP = 1e-7
"""A difference quotient takes this step, relative to the longest wait: near the root of the rounding error."""


@dataclass(frozen=True, eq=False)
class Environment:
    noise_rates: Array
    """The inverse correlation time of each Ornstein-Uhlenbeck process, or ``LORENTZIAN``, (R,)."""
    noise_variances: Array
    """The variance of each qubit's frequency in each process, in (radians per time unit)², (n, R)."""
    tls_qubits: Array
    """The qubit of each two-level system, from 0, (m,)."""
    tls: Array
    """The ``TLS_PARAMETERS`` of each system, (m, 4)."""

    @classmethod
    def absent(cls, qubits: int, noise_rates: Array | None = None) -> "Environment":
        rates = np.zeros(0) if noise_rates is None else noise_rates
        return cls(rates, np.zeros((qubits, len(rates))), np.zeros(0, dtype=int), np.zeros((0, len(TLS_PARAMETERS))))

    def acts_on(self, qubit: int) -> bool:
        return bool(self.noise_variances[qubit].any() or (self.tls_qubits == qubit).any())

    def systems_of(self, qubit: int) -> Array:
        return np.flatnonzero(self.tls_qubits == qubit)

    def factor(self, qubit: int, pieces: Toggling) -> Array:
        """Return the factor on the qubit's coherence after each wait, (T,)."""
        exponents = decay_exponents(self.noise_rates, pieces) @ self.noise_variances[qubit]
        return np.exp(-exponents) * tls_factors(self.tls[self.systems_of(qubit)], pieces).prod(axis=0)


def tls_factors(systems: Array, pieces: Toggling) -> Array:
    """Return the factor of each two-level system, from (..., 4) to (..., T).

    The coherence is carried separately for the two states of the system, by a 2 × 2 exponential in each piece.

    >>> tls_factors(np.array([np.pi / 6, 0, 0, 0]), Toggling(np.ones((1, 1)), np.ones(1))).real.round(9)
    array([0.5])
    """
    coupling, polarization, down, up = np.moveaxis(systems[..., None], -2, 0)
    ground, excited = (1 + polarization) / 2, (1 - polarization) / 2
    for durations, sign in zip(pieces.durations, pieces.signs, strict=True):
        bias = (down - up) / 2 + 2j * sign * coupling
        root = np.sqrt(bias**2 + up * down + 1e-300)
        growth, gap = np.exp((root - (up + down) / 2) * durations), np.expm1(-2 * root * durations)
        even, odd = growth * (1 + gap / 2), growth * gap / (-2 * root)
        ground, excited = (
            even * ground + odd * (bias * ground + down * excited),
            even * excited + odd * (up * ground - bias * excited),
        )
    return ground + excited


def tls_envelopes(systems: Array, pieces: Toggling) -> Array:
    """What a free wait's factors are at the crests of their beats: the sizes of their two lines, added."""
    coupling, polarization, down, up = np.moveaxis(systems[..., None], -2, 0)
    bias, mean, times = (down - up) / 2 + 2j * coupling, (up + down) / 2, pieces.durations.sum(axis=0)
    root, slope = np.sqrt(bias**2 + up * down), mean + 2j * coupling * polarization
    slow, fast = abs(root + slope) + 1e-300, abs(root - slope)
    return (slow + fast * np.exp(-2 * root.real * times)) * np.exp((root.real - mean) * times) / (slow + fast)


def tls_jacobian(
    systems: Array, pieces: Toggling, factors_of: Callable[[Array, Toggling], Array] = tls_factors
) -> Array:
    """The derivatives of the product of the systems' factors, from (m, 4) to (m, 4, T)."""
    steps = _STEP / np.where(np.arange(systems.shape[1]) == POLARIZATION, 1, pieces.durations.sum(axis=0).max() or 1)
    factors = factors_of(systems[:, None] + np.vstack([0 * steps, np.diag(steps)]), pieces)
    others = np.where(np.eye(len(systems), dtype=bool)[..., None], 1, factors[:, 0]).prod(axis=1)
    return (factors[:, 1:] - factors[:, :1]) / steps[:, None] * others[:, None]
