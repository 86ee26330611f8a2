"""The freedom that no calibration removes: one scale for each Pauli support, moved between ρ0 and the POVM.

Scaling the coordinates of ρ0 by s and those of the POVM by 1/s keeps every probability. It turns a map or a generator
into S L S⁻¹, which keeps its spectrum and its diagonal, but not its rates.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from qlt.algebra.gauge import diagonal_strings
from qlt.algebra.pauli import pauli_supports, qubits_of, to_pauli
from qlt.arrays import Array
from qlt.counts.settings import ideal_spam
from qlt.estimators.spam.semidefinite import minimize_over_positive

PUREST_STATE = (
    "Calibration cannot tell a mixed initial state from noisy readout. Of all equivalent splits, this one has the"
    " initial state as close to |0…0⟩ as positivity allows, and gives the rest of the error to the measurement."
)
_TYPICAL_SHARE = 0.25
"""The prior has this share of the physical range, so a 95% interval holds any preparation no worse than the readout."""
_LEAST_CONTRAST = 0.05
"""This keeps the range finite where a qubit shows nothing."""


@dataclass(frozen=True)
class GaugeRange:
    """Bounds on ln s, relative to the reported gauge, for each of the 2ⁿ − 1 supports. They hold every physical one."""

    low: Array
    high: Array

    @property
    def spread(self) -> Array:
        """The standard deviation that intervals allow for: preparation is usually far better than readout."""
        return _TYPICAL_SHARE * (self.high - self.low)


def purest_gauge(coordinates: Array) -> Array:
    """Move SPAM, (1 + d, d²), to the gauge with the largest ⟨0…0|ρ0|0…0⟩ in which ρ0 is positive."""
    state = coordinates[0]
    qubits = qubits_of(state)
    parts = state * (pauli_supports(qubits) == np.arange(2**qubits)[:, None])
    count = len(parts) - 1
    # Halfway into the ball of states that are all positive.
    start = np.full(count, 0.5 / np.sqrt(2**qubits) / np.linalg.norm(state))
    best = minimize_over_positive(
        np.zeros((count, count)),
        -state[diagonal_strings(qubits)],
        parts[:1],
        sparse.csr_array(parts[1:].T),
        start,
        1e-9,
        np.sqrt(2**qubits),
    )
    scales = np.insert(best, 0, 1)[pauli_supports(qubits)]
    return np.vstack([state * scales, coordinates[1:] / scales])


def gauge_range(coordinates: Array, margin: float) -> GaugeRange:
    """Bound the gauge: no ⟨Z…Z⟩ of ρ0, and no contrast of a measured parity, exceeds 1 by more than the noise
    ``margin``."""
    qubits = qubits_of(coordinates)
    strings, root = diagonal_strings(qubits), np.sqrt(2**qubits)
    polarization = abs(coordinates[0, strings]) * root
    contrast = np.maximum(
        abs(np.sum(coordinates[1:, strings] * to_pauli(ideal_spam(qubits)[1])[:, strings], axis=0)), _LEAST_CONTRAST
    )
    return GaugeRange(np.log(contrast).clip(max=0) - margin, -np.log(polarization.clip(_LEAST_CONTRAST, 1)) + margin)
