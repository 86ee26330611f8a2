"""One smooth curve through the maps at all times."""

import math
from collections.abc import Callable

import numpy as np

from qlt.algebra.lindblad import build_generator, split_generator
from qlt.arrays import Array
from qlt.caching import cached_by_arrays
from qlt.estimators.generator.constant import CONSTANT_FIT, fit_constant, refine_constant
from qlt.estimators.generator.coordinates import ProcessCoordinates
from qlt.estimators.generator.frame import RotatingFrame
from qlt.estimators.generator.kernels import candidate_kernels
from qlt.estimators.generator.protocol import SmoothingError
from qlt.estimators.generator.smoothing import Smoother
from qlt.estimators.generator.smoothing_error import smoothing_error
from qlt.estimators.generator.steps import take_steps
from qlt.estimators.maps.series import MapSeries
from qlt.estimators.stopping import report_convergence, shortfalls

_ANCHOR_VARIANCE = 0.05
"""The variance of the identity at time zero, as a share of a measured map's."""
_PROBES = 96
"""There are so many draws of single maps' shot noise. They give the noise of a series to 7%."""
_SMALL_CORRECTION = 0.02
"""The frame's own error changes the others by about the size of E, so below this it is not worth half the work."""
_LEAST_FREEDOM, _LEAST_OWN_FREEDOM = 0.2, 2
"""The smoother's noise is not computed if it gives the series fewer parameters than the first as an RMS, and each fewer
than the second. It is then small, and the posterior variance of ``smoothing_error`` holds it already."""
_ELEMENTS_AT_ONCE = 100_000


def draw_probes(series: MapSeries, rng: np.random.Generator) -> Array:
    """Draw enough shot noise for a ``MapCurve``, (m, T, d², d²)."""
    return series.noise.draw(rng, math.ceil(_PROBES / len(series.times)), with_spam=False)


class MapCurve:
    """Λ(t) = exp(L0 (t − t0)) Λ0 + U(t) E(t) U(t) U0, from ``start`` to the last time.

    The first term is the best constant generator, which carries any fast precession exactly. E is what that leaves,
    seen from the frame that rotates with its Hamiltonian (half on either side), and smoothed in the elements of its
    process matrix. Where the data show nothing beyond a constant generator, E shrinks to zero.

    ``probes`` come from ``draw_probes``. An ``anchored`` curve also has the identity at time zero among its data.
    """

    def __init__(self, series: MapSeries, probes: Array, start: float, anchored: bool = False) -> None:
        times, ptm, variance = series.times, series.ptm, series.variance
        if anchored:
            times, ptm = np.insert(times, 0, 0), np.insert(ptm, 0, np.eye(ptm.shape[-1]), axis=0)
            variance = np.insert(variance, 0, _ANCHOR_VARIANCE * variance[0], axis=0)
        self.times, self.steps, self._anchored = times, take_steps(times, ptm, variance, series.branch), anchored
        by_time = variance[:, 1:].mean(axis=(1, 2))
        self._weights = 1 / by_time
        with shortfalls():  # A fit that is made again below need not have settled.
            self.reference, self.convergence = fit_constant(times, ptm, self._weights, self.steps)
        self._frame = frame = RotatingFrame(self.reference)
        # The maps' mean is part of the constant fit, so the residuals' noise has no say in the coordinates.
        self._coordinates = ProcessCoordinates(frame.enter(ptm, times).mean(axis=0))
        whitened = frame.enter(probes, series.times) / np.sqrt(by_time[anchored:, None, None])
        self._probes = whitened.reshape(-1, *ptm.shape[1:])
        self._scales = np.sqrt(np.mean(self._coordinates.of(self._probes) ** 2, axis=0))
        self._residual = self._as_series(ptm - self.reference.maps(times))
        self.unexplained = float(np.mean(self._residual**2 / by_time[:, None]))
        """The mean square of what the constant generator leaves, in units of the noise."""
        rates = np.sqrt(np.mean(self._as_series(self._loss(times)) ** 2, axis=0)) * self._coordinates.diagonal
        self._bases = candidate_kernels(start, times, by_time)
        self._smoother = Smoother(self._bases, self._residual, rates)
        correction = self._correction(times)[0]
        self._fitted_twice = abs(correction).max() > _SMALL_CORRECTION
        if self._fitted_twice:
            # A large misfit amplifies the noise in L0, even in terms that have no part in it. So fit L0 again without.
            rest = ptm - frame.leave_values(correction, times)
            self.reference, self.convergence = refine_constant(self.reference, times, rest, self._weights)
        report_convergence(CONSTANT_FIT, self.convergence)

    def __call__(self, at: Array) -> Array:
        """Return Λ and Λ̇, (2, K, d², d²)."""
        maps = self.reference.maps(at)
        return np.array([maps, self.reference.generator @ maps]) + self._frame.leave(self._correction(at), at)

    def errors(self, noise: Array, at: Array) -> Array:
        """Return how the measured maps' noise (m, T, d², d²) moves Λ and Λ̇, (2, m, K, d², d²).

        The noise takes each step of the fit to first order: the constant generator, the frame, the smoother, and the
        second fit of the constant.
        """
        times, frame, reference = self.times, self._frame, self.reference
        noise = np.insert(noise, 0, 0, axis=1) if self._anchored else noise
        changes = reference.regress(times, self._weights, noise)
        freedom = self._smoother.freedom
        if np.mean(freedom**2) < _LEAST_FREEDOM**2 and freedom.max() < _LEAST_OWN_FREEDOM:
            return reference.moved_curve(at, *changes)
        turned = frame.moved_values(self._correction(times)[0], times, *changes) if self._fitted_twice else 0
        series = self._as_series(noise - reference.moved_maps(times, *changes) - turned)
        errors = frame.leave(self._as_matrices(self._smoother.smooth(series, at)), at)
        if self._fitted_twice:
            errors += frame.moved_curve(self._correction(at), at, *changes)
            smoothed = frame.leave_values(self._as_matrices(self._smoother.smooth(series, times)[0]), times)
            changes = reference.regress(times, self._weights, noise - turned - smoothed)
        return errors + reference.moved_curve(at, *changes)

    def smoothing_error(self, readout: Callable[[Array], Array], at: Array) -> SmoothingError:
        """Return the error of Q numbers, which ``readout`` takes linearly from changes of Λ and Λ̇.

        It maps (2, m, K, d², d²) to (m, K, Q). Each number is one projection of E plus another of Ė, so it has two
        series. A bias that many elements share adds up in these, which the elements' own posteriors would miss.
        """
        whitened = self._residual * self._scales * np.sqrt(self._weights[:, None])
        shapes, sizes, patterns = np.linalg.svd(whitened, full_matrices=False)
        loadings = self._project(self._coordinates.matrices(sizes[:, None] * patterns)[:, None], at, readout)
        rates = abs(self._project(self._frame.enter(self._loss(at), at)[None], at, readout)[:, 0])
        noise = np.sqrt(np.mean(self._project(self._probes[:, None], at, readout) ** 2, axis=1)) + 1e-150
        reported = readout(self._frame.leave(self._correction(at)[:, None], at))[0]
        return smoothing_error(self._bases, at, shapes, loadings, rates, noise, reported)

    def _project(self, matrices: Array, at: Array, readout: Callable[[Array], Array]) -> Array:
        """Return the numbers (2, m, K, Q) if each of the matrices (m, 1 or K, d², d²) were E, or else Ė."""
        curves = (np.eye(2)[..., None, None, None, None] * matrices).reshape(2, -1, *matrices.shape[1:])
        count = -(-2 * matrices[:, 0].size * len(at) // _ELEMENTS_AT_ONCE)
        chunks = np.array_split(curves, min(2 * len(matrices), count), axis=1)
        numbers = np.concatenate([readout(self._frame.leave(chunk, at)) for chunk in chunks])
        return numbers.reshape(2, len(matrices), *numbers.shape[1:])

    def _loss(self, at: Array) -> Array:
        """Return the part of Λ̇ that the constant generator's dissipator makes, (K, d², d²)."""
        generator = self.reference.generator
        return (generator - build_generator(split_generator(generator)[0])) @ self.reference.maps(at)

    @cached_by_arrays
    def _correction(self, at: Array) -> Array:
        """Return E and Ė, (2, K, d², d²)."""
        return self._as_matrices(self._smoother.smooth(self._residual[None], at)[:, 0])

    def _as_series(self, changes: Array) -> Array:
        """Take (..., T, d², d²) to coordinates in the frame, each in units of its noise, (..., T, d⁴)."""
        return self._coordinates.of(self._frame.enter(changes, self.times)) / self._scales

    def _as_matrices(self, series: Array) -> Array:
        """Return trace-preserving matrices in the frame.

        The losses that were left most freedom make up for their sum.
        """
        values, losses = series * self._scales, self._coordinates.diagonal
        slack = (self._smoother.freedom[losses] + 1e-9) * self._scales[losses] ** 2
        values[..., losses] -= values[..., losses].sum(axis=-1, keepdims=True) * slack / slack.sum()
        matrices = self._coordinates.matrices(values)
        matrices[..., 0, :] = 0
        return matrices
