"""The frame that rotates with a constant evolution's Hamiltonian, half on either side of a map."""

import numpy as np

from qlt.algebra.lindblad import build_generator, split_generator
from qlt.algebra.propagator import Propagator
from qlt.arrays import Array, transpose
from qlt.caching import cached_by_arrays
from qlt.estimators.generator.constant import ConstantEvolution

_LEAST_CONTRAST = 0.1
"""Where the first map keeps less, its rotation is arbitrary and no longer linear in the noise."""


class RotatingFrame:
    """A matrix E in the frame is U(t) E U(t) U0 outside it, where U0 is the rotation in the first map."""

    def __init__(self, evolution: ConstantEvolution) -> None:
        turn, size = Propagator(_half_rotation(evolution.generator), evolution.propagator.span), len(evolution.first)
        self._turn = ConstantEvolution(turn, np.eye(size), evolution.origin)
        self._first_svd = left, _, right = np.linalg.svd(evolution.first[1:, 1:])
        self._first_rotation = np.eye(size)
        self._first_rotation[1:, 1:] = left @ right

    def enter(self, matrices: Array, times: Array) -> Array:
        """Move matrices (..., T, d², d²) into the frame."""
        outer, inner = self._sides(times)
        return transpose(outer) @ matrices @ transpose(inner)

    def leave_values(self, values: Array, times: Array) -> Array:
        """Undo ``enter``."""
        outer, inner = self._sides(times)
        return outer @ values @ inner

    def leave(self, curve: Array, times: Array) -> Array:
        """Move values and their derivatives in time out of the frame, (2, ..., T, d², d²)."""
        return self.leave_values(self._with_rotation(curve), times)

    def moved_values(self, values: Array, times: Array, generator_change: Array, first_change: Array) -> Array:
        """Return how values in the frame (..., T, d², d²) change outside it when the evolution does: (..., m, T, d²,
        d²)."""
        (outer, inner), values = self._sides(times), values[..., None, :, :, :]
        outer_change = self._turn.moved_maps(times, _half_rotation(generator_change), np.zeros_like(first_change))
        inner_change = outer_change @ self._first_rotation + outer @ self._first_rotation_change(first_change)[:, None]
        return outer_change @ (values @ inner) + outer @ values @ inner_change

    def moved_curve(self, curve: Array, times: Array, generator_change: Array, first_change: Array) -> Array:
        """Return how the result of ``leave`` changes when the evolution does, from (2, T, d², d²) to (2, m, T, d²,
        d²)."""
        moved = self.moved_values(self._with_rotation(curve), times, generator_change, first_change)
        (outer, inner), turn_change = self._sides(times), _half_rotation(generator_change)[:, None]
        moved[1] += outer @ (turn_change @ curve[0] + curve[0] @ turn_change) @ inner
        return moved

    @cached_by_arrays
    def _sides(self, times: Array) -> tuple[Array, Array]:
        """Return U(t) and U(t) U0."""
        outer = self._turn.maps(times)
        return outer, outer @ self._first_rotation

    def _with_rotation(self, curve: Array) -> Array:
        (value, slope), rotation = curve, self._turn.generator
        return np.array([value, slope + rotation @ value + value @ rotation])

    def _first_rotation_change(self, first_change: Array) -> Array:
        """Return the derivative of the polar decomposition."""
        left, values, right = self._first_svd
        turned, change = left.T @ first_change[:, 1:, 1:] @ right.T, np.zeros_like(first_change)
        sums = (values[:, None] + values).clip(min=2 * _LEAST_CONTRAST)
        change[:, 1:, 1:] = left @ ((turned - transpose(turned)) / sums) @ right
        return change


def _half_rotation(generator: Array) -> Array:
    return build_generator(split_generator(generator)[0]) / 2
