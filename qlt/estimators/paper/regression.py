"""The paper's generator loss is linear least squares. This solves it without a design matrix.

The model is Ṗ = S Lᵀ Bᵀ, where the rows of S are the evolved states Λ(ρ_i). The (h, K) of the paper reach every real
L whose first row is zero, so with all settings measured the minimum is Lᵀ = S⁺ Ṗ B⁺ᵀ, with B's first column left out.
"""

import numpy as np

from qlt.arrays import Array, transpose

_TOLERANCE = 1e-11
_MAX_ITERATIONS = 5000


def solve_generator(derivatives: Array, measured: Array, evolved: Array, effects: Array) -> tuple[Array, Array, int]:
    """Minimize Σ [dp(l|ij)/dt − Tr(L Λ(ρ_i) M_lj)]² over the measured settings, for N problems at once.

    Takes ``derivatives`` (N, 6ⁿ, 3ⁿ, d), the mask ``measured`` (N, 6ⁿ, 3ⁿ), S as ``evolved`` (N, 6ⁿ, d²) and B as
    ``effects`` (N, 3ⁿ d, d²). Returns the PTMs (N, d², d²), which of them converged (N,), and the iterations taken.
    """
    mask = np.repeat(measured, derivatives.shape[-1], axis=-1)
    (left, from_left), (right, from_right) = _orthonormalize(evolved), _orthonormalize(effects[..., 1:])
    target = transpose(left) @ (derivatives.reshape(mask.shape) * mask) @ right
    solution, converged, iterations = _conjugate_gradients(left, right, mask, target)
    rows = from_right @ transpose(from_left @ solution)
    return np.insert(rows, 0, 0, axis=1), converged, iterations


def _orthonormalize(matrices: Array) -> tuple[Array, Array]:
    """(Q, W) with Q = M W orthonormal. Columns in the null space of M are zero."""
    vectors, values, rotation = np.linalg.svd(matrices, full_matrices=False)
    kept = (values > 1e-12 * values[:, :1])[:, None, :]
    return vectors * kept, transpose(rotation) * kept / np.where(kept, values[:, None, :], 1)


def _conjugate_gradients(left: Array, right: Array, mask: Array, target: Array) -> tuple[Array, Array, int]:
    """Solve Uᵀ [mask ∘ (U X Vᵀ)] V = target. With no setting missing, the first step is the closed form X = target."""

    def dot(first: Array, second: Array) -> Array:
        return np.sum(first * second, axis=(1, 2), keepdims=True)

    solution, residual, direction = np.zeros_like(target), target, target
    error = dot(target, target)
    goal, iterations = _TOLERANCE**2 * error, 0
    while (running := error > goal).any() and iterations < _MAX_ITERATIONS:
        image = transpose(left) @ (mask * (left @ direction @ transpose(right))) @ right
        length = running * error / np.where(running, dot(direction, image), 1)
        solution, residual = solution + length * direction, residual - length * image
        previous, error = error, dot(residual, residual)
        direction = residual + running * error / np.where(running, previous, 1) * direction
        iterations += 1
    return solution, (error <= goal).ravel(), iterations
