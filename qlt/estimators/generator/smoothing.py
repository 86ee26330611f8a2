"""Many short time series, each smoothed by a mixture of Gaussian processes that all series learn together.

A component is a kernel and an amplitude, zero included. Empirical Bayes, by expectation maximization, finds the share
of each component, and one more kernel with the shape that the series have in common. Each series is then smoothed by
its own posterior over the components, which is linear in the data once that posterior is fixed.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from qlt.arrays import Array
from qlt.estimators.generator.kernels import Kernel

_ITERATIONS = 30
"""Of expectation maximization. A fixed number is part of the estimator: the bootstrap covers whatever prior results."""
_LEAST_AMPLITUDE, _MOST_AMPLITUDE = 1 / 4, 30
"""Amplitudes double from that share of the noise to that multiple of the data: a slow curve hides its size."""
_NEGLIGIBLE_SHARE = 1e-3
"""A kernel with less posterior weight in every series is dropped, for speed."""
_PRIOR_DOUBT = 1.5
"""Widens the drawn bias. The prior was fitted to the same data, and real curves are not drawn from it.
Tuned; experiments/studies/held_out.py measures the coverage that it gives."""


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

    def smooth(self, data: Array, at: Array) -> Array:
        """From (m, T, series) to the values and the derivatives at (K,) times, (2, m, K, series)."""
        whitened, result = self._whitener * data, np.zeros((2, len(data), len(at), data.shape[-1]))
        for basis, gain in zip(self._bases, self._gains, strict=True):
            result += (basis.kernel.features(at) @ basis.weights.T)[:, None] @ (gain * (basis.modes.T @ whitened))
        return result

    def draw_bias(self, rng: np.random.Generator, size: int, at: Array) -> Array:
        """What smoothing does to curves drawn from each series' own prior: smoothed minus true, as in ``smooth``."""
        series = len(self._noise)
        uniform, chosen = rng.random((size, series)), np.zeros((size, series), dtype=int)
        for level in np.cumsum(self._posterior.reshape(-1, series), axis=0)[:-1]:
            chosen += uniform > level
        kernel, amplitude = np.divmod(chosen, len(self._amplitudes))
        on_grid, truth = np.zeros((size, len(self._times), series)), np.zeros((2, size, len(at), series))
        for index, basis in enumerate(self._bases):
            sample, column = np.nonzero((kernel == index) & (amplitude > 0))
            features = basis.kernel.features(self._times)[0]
            weights = rng.standard_normal((len(sample), features.shape[1]))
            weights *= np.sqrt(self._amplitudes[amplitude[sample, column]])[:, None]
            on_grid[sample, :, column] = weights @ features.T
            for order, wanted in enumerate(basis.kernel.features(at)):
                truth[order, sample, :, column] = weights @ wanted.T
        return _PRIOR_DOUBT * (self.smooth(on_grid, at) - truth)

    def _basis(self, kernel: Kernel) -> _Basis:
        modes, strengths, weights = np.linalg.svd(self._whitener * kernel.features(self._times)[0], full_matrices=False)
        useful = strengths > 1e-8 * strengths[0]
        return _Basis(kernel, modes[:, useful], strengths[useful], weights[useful])

    def _evidence(self, basis: _Basis, whitened: Array) -> Array:
        """The log marginal likelihood relative to pure noise, (amplitude, series)."""
        squares = (basis.modes.T @ whitened) ** 2 / self._noise
        ratios = (amplitude * basis.strengths[:, None] ** 2 / self._noise for amplitude in self._amplitudes)
        return np.array([np.sum(squares * ratio / (1 + ratio) - np.log1p(ratio), axis=0) / 2 for ratio in ratios])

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
