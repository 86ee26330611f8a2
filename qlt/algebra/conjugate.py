"""Preconditioned conjugate gradients on a stack of independent problems."""

from collections.abc import Callable

import numpy as np

from qlt.arrays import Array

ROUNDING = 1e-22
"""This is a share of the squared residual at the start. Below this, rounding errors would steer the steps."""


def inner(first: Array, second: Array) -> Array:
    """Return the Frobenius products of two stacks of real matrices, shaped (..., 1, 1) to scale such stacks."""
    return np.einsum("...ij,...ij->...", first, second)[..., None, None]


def conjugate_gradients(
    apply: Callable[[Array], Array],
    target: Array,
    most_steps: int,
    tolerance: float = 0,
    relative: float = ROUNDING,
    precondition: Callable[[Array], Array] = np.copy,
) -> tuple[Array, Array, int]:
    """Solve ``apply``(X) = ``target`` for m matrices. Returns X, which of them converged (m,), and the steps taken.

    One has converged once r · ``precondition``(r) is below ``tolerance``, or below ``relative`` times its start.
    """
    solution, residual = np.zeros_like(target), target.copy()
    direction = precondition(residual)
    left = inner(residual, direction)
    goal, steps = np.maximum(tolerance, relative * left), 0
    exhausted, tiny = np.minimum(goal, ROUNDING * left), np.finfo(target.dtype).tiny
    while (left > goal).any() and steps < most_steps:
        curved, running = apply(direction), left > exhausted
        length = running * left / inner(direction, curved).clip(min=tiny)
        solution += length * direction
        residual -= length * curved
        preconditioned = precondition(residual)
        left, before = inner(residual, preconditioned), left
        direction = preconditioned + running * left / before.clip(min=tiny) * direction
        steps += 1
    return solution, (left <= goal).ravel(), steps
