"""The paper's generator loss is linear least squares. This solves it without a design matrix.

The model is Ṗ = S Lᵀ Bᵀ, where the rows of S are the evolved states Λ(ρ_i). The (h, K) of the paper reach every real
L whose first row is zero, so with all settings measured the minimum is Lᵀ = S⁺ Ṗ B⁺ᵀ, with B's first column left out.
"""

import numpy as np

from qlt.algebra.conjugate import conjugate_gradients
from qlt.arrays import Array, transpose

_MAX_ITERATIONS = 5000


def solve_generator(derivatives: Array, measured: Array, evolved: Array, effects: Array) -> tuple[Array, Array, int]:
    """Minimize Σ [dp(l|ij)/dt − Tr(L Λ(ρ_i) M_lj)]² over the measured settings, for N problems at once.

    Takes ``derivatives`` (N, 6ⁿ, 3ⁿ, d), the mask ``measured`` (N, 6ⁿ, 3ⁿ), S as ``evolved`` (N, 6ⁿ, d²) and B as
    ``effects`` (N, 3ⁿ d, d²). Returns the PTMs (N, d², d²), which of them converged (N,), and the iterations taken.
    """
    mask = np.repeat(measured, derivatives.shape[-1], axis=-1)
    (left, from_left), (right, from_right) = _orthonormalize(evolved), _orthonormalize(effects[..., 1:])
    target = transpose(left) @ (derivatives.reshape(mask.shape) * mask) @ right
    # With no setting missing, the first step is the closed form X = target.
    solution, converged, iterations = conjugate_gradients(
        lambda trial: transpose(left) @ (mask * (left @ trial @ transpose(right))) @ right, target, _MAX_ITERATIONS
    )
    rows = from_right @ transpose(from_left @ solution)
    return np.insert(rows, 0, 0, axis=1), converged, iterations


def _orthonormalize(matrices: Array) -> tuple[Array, Array]:
    """Return (Q, W) with Q = M W orthonormal. Columns in the null space of M are zero."""
    vectors, values, rotation = np.linalg.svd(matrices, full_matrices=False)
    kept = (values > 1e-12 * values[:, :1])[:, None, :]
    return vectors * kept, transpose(rotation) * kept / np.where(kept, values[:, None, :], 1)
