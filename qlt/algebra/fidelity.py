"""Measures of agreement: the paper's three fidelities (squared, as in Jozsa's definition), R2 and relative error."""

from math import isqrt

import numpy as np

from qlt.algebra.channels import hermitian_function, ptm_to_choi
from qlt.arrays import Array


def _root_fidelity(first: Array, second: Array) -> Array:
    """Return Tr √(√a b √a), computed as the trace norm of √a √b, which stays accurate at low rank."""
    roots = [hermitian_function(matrix, lambda values: np.sqrt(values.clip(min=0))) for matrix in (first, second)]
    return np.linalg.svd(roots[0] @ roots[1], compute_uv=False).sum(axis=-1)


def state_fidelity(first: Array, second: Array) -> Array:
    """Return (Tr √(√ρ σ √ρ))², for (..., d, d)."""
    return _root_fidelity(first, second) ** 2


def povm_fidelity(first: Array, second: Array) -> Array:
    """Return (Σ_l Tr √(M_l N_l) / d)², for (..., d, d, d)."""
    return _root_fidelity(first, second).mean(axis=-1) ** 2


def map_fidelity(first: Array, second: Array) -> Array:
    """Return the state fidelity of the Choi matrices at unit trace, for PTMs (..., d², d²)."""
    return state_fidelity(ptm_to_choi(first), ptm_to_choi(second)) / isqrt(first.shape[-1]) ** 2


def relative_error(estimate: Array, truth: Array) -> Array:
    """Return ‖estimate − truth‖ / ‖truth‖ in the Frobenius norm; NaN where the truth is zero."""
    size = np.linalg.norm(truth, axis=(-2, -1))
    return np.linalg.norm(estimate - truth, axis=(-2, -1)) / np.where(size > 0, size, np.nan)


def r_squared(observed: Array, predicted: Array) -> float:
    """Return 1 − Σ(y − ŷ)² / Σ(y − ȳ)², with ȳ the mean; NaN if y does not vary."""
    if observed.size == 0 or np.ptp(observed) == 0:
        return float("nan")
    return float(1 - np.sum((observed - predicted) ** 2) / np.sum((observed - observed.mean()) ** 2))
