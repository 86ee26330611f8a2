"""One smooth curve through the maps at all times."""

import numpy as np

from qlt.arrays import Array
from qlt.caching import cached_by_arrays
from qlt.estimators.generator.constant import CONSTANT_FIT, fit_constant, refine_constant
from qlt.estimators.generator.frame import RotatingFrame
from qlt.estimators.generator.kernels import candidate_kernels
from qlt.estimators.generator.smoothing import Smoother
from qlt.estimators.generator.steps import take_steps
from qlt.estimators.maps.series import Branch
from qlt.estimators.stopping import report_convergence, shortfalls

_SMALL_CORRECTION = 0.02
"""The frame's own error changes the others by about the size of E, so below this it is not worth half the work."""


class MapCurve:
    """Λ(t) = exp(L0 (t − t0)) Λ0 + U(t) E(t) U(t) U0, from ``start`` to the last time.

    The first term is the best constant generator, which carries any fast precession exactly. E is what that leaves,
    seen from the frame that rotates with its Hamiltonian (half on either side), and smoothed element by element.
    Where the data show nothing beyond a constant generator, E shrinks to zero.
    """

    def __init__(self, times: Array, ptm: Array, variance: Array, start: float, branch: Branch | None = None) -> None:
        self.times, self.steps = times, take_steps(times, ptm, variance, branch)
        self._weights = 1 / variance[:, 1:].mean(axis=(1, 2))
        with shortfalls():  # A fit that is made again below need not have settled.
            self.reference, self.convergence = fit_constant(times, ptm, self._weights, self.steps)
        self._frame = RotatingFrame(self.reference)
        turned_variance = _as_series(self._frame.enter_variance(variance, times))
        by_time = turned_variance.mean(axis=1)
        by_element = np.mean(turned_variance / by_time[:, None], axis=0)
        self._residual = _as_series(self._frame.enter(ptm - self.reference.maps(times), times))
        self.unexplained = float(np.mean(self._residual**2 / turned_variance))
        """The mean square of what the constant generator leaves, in units of the noise."""
        self._smoother = Smoother(
            times, self._residual, by_time, by_element, candidate_kernels(start, times, self._weights)
        )
        correction = self._correction(times)
        self._on_grid = correction[0]
        if abs(self._on_grid).max() > _SMALL_CORRECTION:
            # A large misfit amplifies the noise in L0, even in terms that have no part in it. So fit L0 again without.
            rest = ptm - self._frame.leave(correction, times)[0]
            self.reference, self.convergence = refine_constant(self.reference, times, rest, self._weights)
        report_convergence(CONSTANT_FIT, self.convergence)

    def __call__(self, at: Array) -> Array:
        """Λ and Λ̇, (2, K, d², d²)."""
        maps = self.reference.maps(at)
        return np.array([maps, self.reference.generator @ maps]) + self._frame.leave(self._correction(at), at)

    def errors(self, noise: Array, rng: np.random.Generator, at: Array, wary: bool = False) -> Array:
        """Errors of Λ and Λ̇, (2, m, K, d², d²): from the maps' noise (m, T, d², d²), and from smoothing too much.

        Noise moves the constant generator, and the frame with it. That counts where E is large, as after a revival.
        Intervals should be ``wary`` of the smoother's prior. A test that is passed within the errors should not.
        """
        times, frame = self.times, self._frame
        changes = self.reference.regress(times, self._weights, noise)
        explained = self.reference.moved_maps(times, *changes)
        moved = explained if np.array_equal(at, times) else self.reference.moved_maps(at, *changes)
        slope = self.reference.generator @ moved + changes[0][:, None] @ self.reference.maps(at)
        errors = np.array([moved, slope])
        if abs(self._on_grid).max() > _SMALL_CORRECTION:
            explained = explained + frame.moved_values(self._on_grid, times, *changes)
            errors += frame.moved_curve(self._correction(at), at, *changes)
        left = _as_series(frame.enter(noise - explained, times))
        bias = self._smoother.draw_bias(rng, len(noise), at, wary)
        # Only the symmetric part, which holds the rates: the Hamiltonian's intervals hold without it.
        shrinkage = self._smoother.draw_shrinkage(rng, len(noise), at) if wary else 0
        further = _as_matrices(bias * self._smoother.further_doubt + shrinkage)
        further[..., 1:, 1:] = (further + further.swapaxes(-1, -2))[..., 1:, 1:] / 2
        smoothed = _as_matrices(self._smoother.smooth(left, at) + bias) + further
        return errors + frame.leave(smoothed, at)

    @cached_by_arrays
    def _correction(self, at: Array) -> Array:
        """E and Ė, (2, K, d², d²)."""
        return _as_matrices(self._smoother.smooth(self._residual[None], at)[:, 0])


def _as_series(matrices: Array) -> Array:
    """Flat, and without the first row, which trace preservation fixes."""
    return matrices[..., 1:, :].reshape(*matrices.shape[:-2], -1)


def _as_matrices(series: Array) -> Array:
    size = int(np.ceil(np.sqrt(series.shape[-1])))
    return np.insert(series.reshape(*series.shape[:-1], size - 1, size), 0, 0, axis=-2)
