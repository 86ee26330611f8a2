"""One smooth curve through the maps at all times."""

from collections.abc import Callable

import numpy as np

from qlt.arrays import Array
from qlt.caching import cached_by_arrays
from qlt.estimators.generator.constant import CONSTANT_FIT, fit_constant, refine_constant
from qlt.estimators.generator.frame import RotatingFrame
from qlt.estimators.generator.kernels import candidate_kernels
from qlt.estimators.generator.protocol import SmoothingError
from qlt.estimators.generator.smoothing import Smoother
from qlt.estimators.generator.smoothing_error import posterior_of
from qlt.estimators.generator.steps import take_steps
from qlt.estimators.maps.series import Branch
from qlt.estimators.stopping import report_convergence, shortfalls

_SMALL_CORRECTION = 0.02
"""The frame's own error changes the others by about the size of E, so below this it is not worth half the work."""
_ELEMENTS_AT_ONCE = 400_000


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
        self._by_time = by_time = turned_variance.mean(axis=1)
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

    def errors(self, noise: Array, at: Array) -> Array:
        """How the maps' noise (m, T, d², d²) moves Λ and Λ̇, (2, m, K, d², d²).

        Noise moves the constant generator, and the frame with it. That counts where E is large, as after a revival.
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
        return errors + frame.leave(_as_matrices(self._smoother.smooth(left, at)), at)

    def smoothing_error(
        self, readout: Callable[[Array], Array], steady: Array | bool, at: Array, shot_noise: Array
    ) -> SmoothingError:
        """Of Q numbers, which ``readout`` takes linearly from changes of Λ and Λ̇: (2, m, K, d², d²) to (m, K, Q).

        Each is one projection of E plus another of Ė, so it has two series, whose errors add. ``shot_noise`` holds
        draws for the measured maps, (m, T, d², d²), which give each series its noise. ``steady`` picks their priors.
        """
        shapes, sizes, patterns = np.linalg.svd(self._residual / np.sqrt(self._by_time[:, None]), full_matrices=False)
        probes, parts = self._probes(shot_noise), []
        for order, fitted in enumerate(self._correction(at)):
            scale = np.sqrt(np.sum(self._project(probes, order, at, readout) ** 2, axis=0)) + 1e-150
            loadings = self._project(sizes[:, None] * patterns, order, at, readout) / scale
            posterior = posterior_of(self._smoother.candidates, shapes, loadings, at, order, steady)
            reported = readout(self._leave_one(fitted[None], order, at))[0]
            parts.append((reported - scale * posterior.mean, scale**2 * posterior.variance))
        bias, variance = np.sum(parts, axis=0)
        return SmoothingError(bias, variance, np.broadcast_to(posterior.fast.max(axis=0) > 0.5, bias.shape))

    def _probes(self, drawn: Array) -> Array:
        """A root of the covariance of E's elements at one time, in units of that time's noise, (m, series)."""
        count = drawn.shape[1]  # The anchor comes before these times, and has no noise.
        whitened = _as_series(self._frame.enter(drawn, self.times[-count:])) / np.sqrt(self._by_time[-count:, None])
        return np.linalg.qr(whitened.reshape(len(drawn) * count, -1), mode="r") / np.sqrt(len(drawn) * count)

    def _project(self, series: Array, order: int, at: Array, readout: Callable[[Array], Array]) -> Array:
        """The numbers (m, K, Q), if each of (m, series) were E (``order`` 0) or Ė (1) at all those times."""
        matrices = _as_matrices(series)[:, None]
        chunks = np.array_split(matrices, min(len(matrices), -(-matrices.size * len(at) // _ELEMENTS_AT_ONCE)))
        return np.concatenate([readout(self._leave_one(chunk, order, at)) for chunk in chunks])

    def _leave_one(self, matrices: Array, order: int, at: Array) -> Array:
        curve = np.zeros((2, *matrices.shape))
        curve[order] = matrices
        return self._frame.leave(curve, at)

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
