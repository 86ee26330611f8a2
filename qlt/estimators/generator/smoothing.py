"""Many short time series, each smoothed by a mixture of Gaussian processes that all series learn together.

A component is a kernel and an amplitude, zero included. Empirical Bayes, by expectation maximization, finds the share
of each component, and one more kernel with the shape that the series have in common. Each series is then smoothed by
its own posterior over the components, which is linear in the data once that posterior is fixed.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from qlt.arrays import Array
from qlt.caching import cached_by_arrays
from qlt.estimators.generator.kernels import Kernel

_ITERATIONS = 30
"""Of expectation maximization. A fixed number is part of the estimator: the bootstrap covers whatever prior results."""
_LEAST_AMPLITUDE, _MOST_AMPLITUDE = 1 / 4, 30
"""Amplitudes double from that share of the noise to that multiple of the data: a slow curve hides its size."""
_NEGLIGIBLE_SHARE = 1e-3
"""A kernel with less posterior weight in every series is dropped, for speed."""
_SHAPES = 3
"""Common shapes of the series. A few dozen times resolve no more."""
_MOST_KEPT = 3e7
"""Elements of the matrices that smooth each series in one product."""
_PRIOR_DOUBT = 1.5
"""Widens the drawn bias. The prior was fitted to the same data, and real curves are not drawn from it.
Tuned; experiments/studies/held_out.py measures the coverage that it gives."""
_CLEAR_CURVE_DOUBT = 0.5
"""This much more for a curve that stands clear of the noise. Its fine detail is the part of the prior that the data
test least: a spectator's leading rate is biased by twice what the fitted prior expects. Tuned likewise."""
_FEW_SERIES = 12
"""As one qubit has. They teach the prior little, so each may hide a common shape as large as its noise, and the doubt
about the fitted curves doubles. Both fall as one over the number of series. Tuned on devices with weak changes."""
_CLEAR_SHAPE = 2
"""In standard errors. A fainter common shape is likely noise, and little of it is taken to hide elsewhere."""


@dataclass(frozen=True)
class _Basis:
    """One kernel on the grid: its whitened features are modes · diag(strengths) · weights."""

    kernel: Kernel
    modes: Array
    strengths: Array
    weights: Array


class Smoother:
    """For data (T, series) whose noise has the variance ``by_time`` (T,) × ``by_series`` (series,)."""

    def __init__(self, times: Array, data: Array, by_time: Array, by_series: Array, kernels: list[Kernel]) -> None:
        self._times, self._whitener, self._noise = times, by_time[:, None] ** -0.5, by_series
        typical = np.sqrt(np.median(by_series) * np.median(by_time))
        least, most = _LEAST_AMPLITUDE * typical, max(_MOST_AMPLITUDE * abs(data).max(), typical)
        deviations = least * 2.0 ** np.arange(np.log2(most / least))
        self._amplitudes = np.concatenate([[0], deviations**2])
        whitened, bases = self._whitener * data, [self._basis(kernel) for kernel in kernels]
        evidence = [self._evidence(basis, whitened) for basis in bases]
        bases.append(self._learn(bases, _posterior(np.array(evidence)), whitened))
        evidence.append(self._evidence(bases[-1], whitened))
        posterior = _posterior(np.array(evidence))
        kept = np.flatnonzero(posterior.sum(axis=1).max(axis=1) > _NEGLIGIBLE_SHARE)
        self._bases = [bases[index] for index in kept]
        self._posterior = posterior[kept] / posterior[kept].sum(axis=(0, 1))
        self._gains = [self._gain(basis, shares) for basis, shares in zip(self._bases, self._posterior, strict=True)]
        self._levels = np.cumsum(self._posterior.reshape(-1, len(by_series)), axis=0)[:-1]
        self._data, self._scarcity = data[None], _FEW_SERIES / len(by_series)
        self._on_grid = self._by_kernel(self._data, times)[0, 0]
        self._loadings, self._blends = self._common_shapes()

    def smooth(self, data: Array, at: Array) -> Array:
        """From (m, T, series) to the values and the derivatives at (K,) times, (2, m, K, series)."""
        count, series = data.shape[1:]
        if len(data) == 1 or 2 * len(at) * count * series > _MOST_KEPT:
            return self._by_kernel(data, at)
        smoothed = np.ascontiguousarray(data.transpose(2, 0, 1)) @ self._matrices(at)
        return smoothed.reshape(series, len(data), 2, -1).transpose(2, 1, 3, 0)

    def draw_bias(self, rng: np.random.Generator, size: int, at: Array, wary: bool = False) -> Array:
        """What smoothing does to curves drawn from each series' own prior: smoothed minus true, as in ``smooth``.

        Series that look alike in the data get alike curves. Their biases then add up in step, as the real ones do in a
        rate or a term that spans several elements. ``wary`` adds the common shapes that a quiet series may hide.
        """
        series, shapes = len(self._noise), len(self._loadings)
        own = np.sqrt((1 - np.sum(self._loadings**2, axis=0)).clip(min=0))
        uniforms = np.where(own**2 < 0.5, rng.random((size, 1)), rng.random((size, series)))
        chosen = np.array([np.count_nonzero(self._levels < uniform, axis=0) for uniform in uniforms])
        kernel, amplitude = np.divmod(chosen, len(self._amplitudes))
        curves = np.zeros((size, series, len(self._times) + 2 * len(at)))
        for index, features in enumerate(self._features(at)):
            sample, column = np.nonzero((kernel == index) & (amplitude > 0))
            weights = own[column, None] * rng.standard_normal((len(sample), features.shape[1]))
            for loading, common in zip(
                self._loadings, rng.standard_normal((shapes, size, features.shape[1])), strict=True
            ):
                weights += loading[column, None] * common[sample]
            curves[sample, column] = (
                np.sqrt(self._amplitudes[amplitude[sample, column]])[:, None] * weights @ features.T
            )
        if wary:
            hidden = self._scarcity * np.sqrt(self._noise)[:, None] * rng.standard_normal((size, series, shapes))
            curves += hidden @ (self._blends @ self._fitted(at))
        on_grid, truth = np.split(curves.swapaxes(1, 2), [len(self._times)], axis=1)
        return _PRIOR_DOUBT * (self.smooth(on_grid, at) - truth.reshape(size, 2, len(at), series).swapaxes(0, 1))

    @property
    def further_doubt(self) -> Array:
        """For each series, the share by which the bias of a decay should be widened."""
        return _CLEAR_CURVE_DOUBT * np.sum(self._loadings**2, axis=0).clip(max=1)

    def draw_shrinkage(self, rng: np.random.Generator, size: int, at: Array) -> Array:
        """Multiples of what smoothing takes from the fitted curves: it shrinks all of a weak change at once."""
        on_grid, fitted = np.split(self._fitted(at).T, [len(self._times)])
        taken = self.smooth(on_grid[None], at) - fitted.reshape(2, 1, len(at), -1)
        doubt = _PRIOR_DOUBT * (1 + self._scarcity) * (1 + self.further_doubt)
        return doubt * taken * rng.standard_normal((size, 1, 1))

    @cached_by_arrays
    def _fitted(self, at: Array) -> Array:
        """The smoothed data on the grid, then their values and derivatives at those times, (series, T + 2 K)."""
        return np.vstack([self._on_grid, *self._by_kernel(self._data, at)[:, 0]]).T

    @cached_by_arrays
    def _matrices(self, at: Array) -> Array:
        """That smooth each series in one product, (series, T, 2 K)."""
        responses = self._by_kernel(np.eye(len(self._times))[..., None], at)
        return np.ascontiguousarray(responses.transpose(3, 1, 0, 2)).reshape(len(self._noise), len(self._times), -1)

    @cached_by_arrays
    def _features(self, at: Array) -> list[Array]:
        """Of each kernel: its values on the grid, then values and derivatives at those times, (T + 2 K, features)."""
        return [np.vstack([basis.kernel.features(self._times)[0], *basis.kernel.features(at)]) for basis in self._bases]

    def _by_kernel(self, data: Array, at: Array) -> Array:
        whitened, result = self._whitener * data, np.zeros((len(data), 2 * len(at), len(self._noise)))
        for basis, gain, features in zip(self._bases, self._gains, self._features(at), strict=True):
            result += features[len(self._times) :] @ basis.weights.T @ (gain * (basis.modes.T @ whitened))
        return result.reshape(len(data), 2, len(at), -1).swapaxes(0, 1)

    def _common_shapes(self) -> tuple[Array, Array]:
        """The correlation of each smoothed series with the leading principal components, and the blends of the series
        that give those components in units of the noise. Both are (shapes, series)."""
        signal = self._whitener * self._on_grid / np.sqrt(self._noise)
        shapes, sizes, blends = np.linalg.svd(signal, full_matrices=False)
        loadings = shapes[:, :_SHAPES].T @ signal / np.sqrt(1 + np.sum(signal**2, axis=0))
        return loadings, blends[:_SHAPES] / np.hypot(sizes[:_SHAPES, None], _CLEAR_SHAPE) / np.sqrt(self._noise)

    def _basis(self, kernel: Kernel) -> _Basis:
        modes, strengths, weights = np.linalg.svd(self._whitener * kernel.features(self._times)[0], full_matrices=False)
        useful = strengths > 1e-8 * strengths[0]
        return _Basis(kernel, modes[:, useful], strengths[useful], weights[useful])

    def _evidence(self, basis: _Basis, whitened: Array) -> Array:
        """The log marginal likelihood relative to pure noise, (amplitude, series)."""
        squares = (basis.modes.T @ whitened) ** 2 / self._noise
        ratios = (basis.strengths[:, None] ** 2 / self._noise) * self._amplitudes[1:, None, None]
        ratios += 1
        gains = squares.sum(axis=0) - np.sum(squares / ratios + np.log(ratios), axis=1)
        return np.insert(gains / 2, 0, 0, axis=0)

    def _gain(self, basis: _Basis, posterior: Array) -> Array:
        """From the data's coefficient on each mode to the posterior mean of its weight, (modes, series)."""
        strengths = basis.strengths[:, None]
        pairs = zip(self._amplitudes, posterior, strict=True)
        gains = [share * amplitude * strengths / (amplitude * strengths**2 + self._noise) for amplitude, share in pairs]
        return np.sum(gains, axis=0)

    def _learn(self, bases: list[_Basis], posterior: Array, whitened: Array) -> _Basis:
        """Fit the full covariance of the best kernel's weights, which is pulled to its own by imaginary series."""
        basis = bases[(posterior.sum(axis=2) @ np.sqrt(self._amplitudes)).argmax()]
        # A geometric mean, in which zero counts as a step and a half below the least amplitude.
        amplitude = np.exp(np.log(self._amplitudes + self._amplitudes[1] / 8) @ posterior.sum(axis=0))
        strengths, seen = basis.strengths, basis.modes.T @ whitened
        prior = covariance = np.eye(len(strengths))
        imaginary = len(strengths)
        for _ in range(_ITERATIONS):
            values, vectors = np.linalg.eigh(strengths[:, None] * covariance * strengths)
            cross, spread = covariance * strengths @ vectors, amplitude * values.clip(min=0)[:, None] + self._noise
            means = cross @ (vectors.T @ seen * np.sqrt(amplitude) / spread)
            unexplained = len(amplitude) * covariance - cross * np.sum(amplitude / spread, axis=1) @ cross.T
            covariance = (imaginary * prior + means @ means.T + unexplained) / (imaginary + len(amplitude))
        # Combinations of bumps that the grid cannot see keep their prior: they are the doubt between the times.
        values, vectors = np.linalg.eigh(covariance)
        change = basis.weights.T @ (vectors * (np.sqrt(values.clip(min=0)) - 1) @ vectors.T) @ basis.weights
        mixing = np.eye(len(change)) if basis.kernel.mixing is None else basis.kernel.mixing
        return self._basis(replace(basis.kernel, mixing=mixing + mixing @ change))


def _posterior(evidence: Array) -> Array:
    """Each series' posterior over (kernel, amplitude), under independent priors on the two that fit all series best."""
    likelihood = softmax(evidence, axis=(0, 1))
    kernels, amplitudes, _ = likelihood.shape
    # Before the data, a series is as likely to be pure noise as not.
    base = np.full((kernels, amplitudes), 0.5 / (amplitudes - 1) / kernels)
    base[:, 0] = 0.5 / kernels
    prior = base
    for _ in range(_ITERATIONS):
        counts = prior * (likelihood @ (1 / np.tensordot(prior, likelihood, axes=2))) + base
        prior = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum() ** 2
    posterior = prior[..., None] * likelihood
    return posterior / posterior.sum(axis=(0, 1))
