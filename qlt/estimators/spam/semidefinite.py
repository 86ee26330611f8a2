"""Small dense quadratic programs over positive operators, by a log-determinant barrier."""

import numpy as np
from scipy import sparse
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from qlt.algebra.channels import unitary_to_ptm
from qlt.algebra.pauli import from_pauli, to_pauli
from qlt.arrays import Array
from qlt.estimates import Convergence
from qlt.estimators.stopping import report_convergence

_MOST_STEPS = 400
_SUFFICIENT_GAIN, _SHORTEST_STEP, _BARRIER_DECAY = 0.1, 1e-8, 20
"""Armijo's rule and the barrier's schedule, at textbook values. They set the speed, and ``gap`` the precision."""
_MOST_DENSE = 256
"""Up to so many coordinates, sparse matrices cost more than they save."""


def minimize_over_positive(
    curvature: Array,
    linear: Array,
    offset: Array,
    embedding: sparse.csr_array,
    start: Array,
    gap: float,
    most_gain: float,
) -> Array:
    """Minimize ½ xᵀ curvature x + linear · x, to within ``gap``, while k operators stay positive.

    Their Pauli coordinates are ``offset`` (k, d²) plus ``embedding @ x``. At ``start`` they must be positive definite.
    ``most_gain`` bounds what can be gained from there. A first barrier far below that would crawl along the walls.
    """
    rows = embedding.toarray() if offset.size <= _MOST_DENSE else embedding

    def operators(point: Array) -> Array:
        return from_pauli(offset + (rows @ point).reshape(offset.shape))

    def objective(point: Array, barrier: float) -> float:
        values = np.linalg.eigvalsh(operators(point))
        if values.min() <= 0:
            return np.inf
        return point @ (curvature @ point / 2 + linear) - barrier * np.log(values).sum()

    point, walls = start, len(offset) * np.sqrt(offset.shape[1])
    barrier = max(most_gain, gap) / walls
    for _ in range(_MOST_STEPS):
        inverses = np.linalg.inv(operators(point))
        gradient = curvature @ point + linear - barrier * (to_pauli(inverses).ravel() @ rows)
        try:
            step = -cho_solve(cho_factor(curvature + barrier * _sandwiched(unitary_to_ptm(inverses), rows)), gradient)
        except LinAlgError:
            return point  # As close to a wall as floating point resolves.
        gain, length, value = -gradient @ step, 1.0, objective(point, barrier)
        while (
            length > _SHORTEST_STEP
            and objective(point + length * step, barrier) > value - _SUFFICIENT_GAIN * length * gain
        ):
            length /= 2
        if length > _SHORTEST_STEP:
            point = point + length * step
        if gain < barrier or length <= _SHORTEST_STEP:
            if barrier * walls <= gap:
                return point
            barrier /= _BARRIER_DECAY
    report_convergence("search for positive SPAM", Convergence(False, _MOST_STEPS))
    return point


def _sandwiched(blocks: Array, rows: Array | sparse.csr_array) -> Array:
    """Return ``rows``ᵀ D ``rows``, where D has these blocks on its diagonal."""
    if isinstance(rows, np.ndarray):
        return rows.T @ (blocks @ rows.reshape(*blocks.shape[:2], -1)).reshape(rows.shape)
    return (rows.T @ sparse.block_diag(list(blocks), format="csr") @ rows).toarray()
