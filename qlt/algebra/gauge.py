"""Gauge transformations that scale each Pauli support: L becomes S L S⁻¹."""

import numpy as np

from qlt.algebra.pauli import pauli_labels, pauli_supports
from qlt.arrays import Array


def gauge_scales(logarithms: Array) -> Array:
    """Return the diagonal of S, from ln s: (..., 2ⁿ − 1) to (..., d²)."""
    return np.exp(np.insert(logarithms, 0, 0, axis=-1))[..., pauli_supports(logarithms.shape[-1].bit_length())]


def change_gauge(ptm: Array, logarithms: Array) -> Array:
    """Return S ptm S⁻¹, for (..., d², d²) and (..., 2ⁿ − 1)."""
    scales = gauge_scales(logarithms)
    return ptm * (scales[..., :, None] / scales[..., None, :])


def diagonal_strings(qubits: int) -> Array:
    """Return where the strings of I and Z stand, in the order of their supports, without the identity, (2ⁿ − 1,)."""
    return np.array([index for index, label in enumerate(pauli_labels(qubits)) if set(label) <= {"I", "Z"}][1:])
