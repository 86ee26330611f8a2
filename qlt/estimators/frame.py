"""The frame that rotates with a constant evolution's Hamiltonian, half on either side of a map."""

import numpy as np

from qlt.algebra.lindblad import build_generator, split_generator
from qlt.arrays import Array, transpose
from qlt.estimators.constant import ConstantEvolution, Propagator

_LEAST_CONTRAST = 0.1
"""Where the first map keeps less, its rotation is arbitrary and no longer linear in the noise."""


class RotatingFrame:
    """A matrix E in the frame is U(t) E U(t) U0 outside it, where U0 is the rotation in the first map."""

    def __init__(self, evolution: ConstantEvolution) -> None:
        turn = Propagator(_half_rotation(evolution.generator), evolution.propagator.span)
        self._first_svd = left, _, right = np.linalg.svd(evolution.first[1:, 1:])
        identity, first = np.eye(len(evolution.first)), np.eye(len(evolution.first))
        first[1:, 1:] = left @ right
        self._outer, self._inner = (ConstantEvolution(turn, start, evolution.origin) for start in (identity, first))

    def enter(self, matrices: Array, times: Array) -> Array:
        """(..., T, d², d²)."""
        return transpose(self._outer.maps(times)) @ matrices @ transpose(self._inner.maps(times))

    def enter_variance(self, variance: Array, times: Array) -> Array:
        """Of independent elements, (T, d², d²)."""
        return transpose(self._outer.maps(times)) ** 2 @ variance @ transpose(self._inner.maps(times)) ** 2

    def leave(self, curve: Array, times: Array) -> Array:
        """Values and their derivatives in time, (2, ..., T, d², d²)."""
        return self._outer.maps(times) @ self._with_rotation(curve) @ self._inner.maps(times)

    def moved_values(self, values: Array, times: Array, generator_change: Array, first_change: Array) -> Array:
        """How values in the frame (..., T, d², d²) change outside it when the evolution does: (..., m, T, d², d²)."""
        values, turn_change = values[..., None, :, :, :], _half_rotation(generator_change)
        outer = self._outer.moved_maps(times, turn_change, np.zeros_like(first_change))
        inner = self._inner.moved_maps(times, turn_change, self._first_rotation_change(first_change))
        return outer @ (values @ self._inner.maps(times)) + self._outer.maps(times) @ values @ inner

    def moved_curve(self, curve: Array, times: Array, generator_change: Array, first_change: Array) -> Array:
        """The same for what ``leave`` returns: from (2, T, d², d²) to (2, m, T, d², d²)."""
        moved = self.moved_values(self._with_rotation(curve), times, generator_change, first_change)
        turn_change = _half_rotation(generator_change)[:, None]
        moved[1] += (
            self._outer.maps(times) @ (turn_change @ curve[0] + curve[0] @ turn_change) @ self._inner.maps(times)
        )
        return moved

    def _with_rotation(self, curve: Array) -> Array:
        (value, slope), rotation = curve, self._outer.generator
        return np.array([value, slope + rotation @ value + value @ rotation])

    def _first_rotation_change(self, first_change: Array) -> Array:
        """The derivative of the polar decomposition."""
        left, values, right = self._first_svd
        turned, change = left.T @ first_change[:, 1:, 1:] @ right.T, np.zeros_like(first_change)
        sums = (values[:, None] + values).clip(min=2 * _LEAST_CONTRAST)
        change[:, 1:, 1:] = left @ ((turned - transpose(turned)) / sums) @ right
        return change


def _half_rotation(generator: Array) -> Array:
    return build_generator(split_generator(generator)[0]) / 2
