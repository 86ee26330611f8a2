"""One smooth curve through the maps at all times."""

import numpy as np

from qlt.algebra.lindblad import build_generator, split_generator
from qlt.arrays import Array, transpose
from qlt.estimators.constant import Propagator, fit_constant
from qlt.estimators.kernels import candidate_kernels
from qlt.estimators.smoothing import Smoother
from qlt.estimators.steps import take_steps


class MapCurve:
    """Λ(t) = exp(L0 (t − t0)) Λ0 + U(t) E(t) U(t) U0, from ``start`` to the last time.

    The first term is the best constant generator, which carries any fast precession exactly. E is what that leaves,
    seen from the frame that rotates with its Hamiltonian (half on either side), and smoothed element by element.
    Where the data show nothing beyond a constant generator, E shrinks to zero.
    """

    def __init__(self, times: Array, ptm: Array, variance: Array, start: float) -> None:
        self.times, self.steps = times, take_steps(times, ptm, variance)
        self._weights = 1 / variance[:, 1:].mean(axis=(1, 2))
        self.reference, self.convergence = fit_constant(times, ptm, self._weights, self.steps)
        half_rotation = build_generator(split_generator(self.reference.generator)[0]) / 2
        self._turn = Propagator(half_rotation, self.reference.propagator.span)
        left, _, right = np.linalg.svd(self.reference.first[1:, 1:])
        self._first_frame = np.eye(ptm.shape[-1])
        self._first_frame[1:, 1:] = left @ right
        outer, inner = self._frames(times)
        turned_variance = (transpose(outer) ** 2 @ variance @ transpose(inner) ** 2)[:, 1:].reshape(len(times), -1)
        by_time = turned_variance.mean(axis=1)
        by_element = np.mean(turned_variance / by_time[:, None], axis=0)
        self._residual = self._into_frame(ptm - self.reference.maps(times))
        self.unexplained = float(np.mean(self._residual**2 / turned_variance))
        """The mean square of what the constant generator leaves, in units of the noise."""
        self._smoother = Smoother(
            times, self._residual, by_time, by_element, candidate_kernels(start, times, self._weights)
        )

    def __call__(self, at: Array) -> Array:
        """Λ and Λ̇, (2, K, d², d²)."""
        maps = self.reference.maps(at)
        correction = self._out_of_frame(self._smoother.smooth(self._residual[None], at)[:, 0], at)
        return np.array([maps, self.reference.generator @ maps]) + correction

    def errors(self, noise: Array, rng: np.random.Generator, at: Array) -> Array:
        """Errors of Λ and Λ̇, (2, m, K, d², d²): from the maps' noise (m, T, d², d²), and from smoothing too much."""
        changes = self.reference.regress(self.times, self._weights, noise)
        left = self._into_frame(noise - self.reference.moved_maps(self.times, *changes))
        smoothed = self._smoother.smooth(left, at) + self._smoother.draw_bias(rng, len(noise), at)
        moved = self.reference.moved_maps(at, *changes)
        slope = self.reference.generator @ moved + changes[0][:, None] @ self.reference.maps(at)
        return np.array([moved, slope]) + self._out_of_frame(smoothed, at)

    def _frames(self, times: Array) -> tuple[Array, Array]:
        outer = self._turn(times - self.reference.origin)
        return outer, outer @ self._first_frame

    def _into_frame(self, residuals: Array) -> Array:
        outer, inner = self._frames(self.times)
        return (transpose(outer) @ residuals @ transpose(inner))[..., 1:, :].reshape(*residuals.shape[:-2], -1)

    def _out_of_frame(self, smoothed: Array, at: Array) -> Array:
        size, rotation = len(self._first_frame), self._turn.generator
        value, slope = np.insert(smoothed.reshape(*smoothed.shape[:-1], size - 1, size), 0, 0, axis=-2)
        outer, inner = self._frames(at)
        return outer @ np.array([value, slope + rotation @ value + value @ rotation]) @ inner
