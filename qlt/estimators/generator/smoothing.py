"""Many short time series, each smoothed by a mixture of Gaussian processes that all series learn together.

A component is a kernel and an amplitude, zero included. Empirical Bayes, by expectation maximization, finds the share
of each component, and one more kernel with the shape that the series have in common. Each series is then smoothed by
its own posterior over the components, which is linear in the data once that posterior is fixed.
"""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from qlt.arrays import Array
from qlt.caching import cached_by_arrays
from qlt.estimators.generator.kernels import Kernel, KernelModes, amplitude_ladder, even_prior

_ITERATIONS = 30
"""Of expectation maximization. A fixed number is part of the estimator: the intervals do not rest on the prior."""
_NEGLIGIBLE_SHARE = 1e-3
"""A kernel with less posterior weight in every series is dropped, for speed."""
_MOST_KEPT = 3e7
"""Elements of the matrices that smooth each series in one product."""


class Smoother:
    """For data (T, series) whose noise has the variance ``by_time`` (T,) × ``by_series`` (series,)."""

    def __init__(self, times: Array, data: Array, by_time: Array, by_series: Array, kernels: list[Kernel]) -> None:
        self._times, self._whitener, self._noise = times, by_time[:, None] ** -0.5, by_series
        typical = np.sqrt(np.median(by_series) * np.median(by_time))
        self._amplitudes, whitened = amplitude_ladder(typical, abs(data).max()), self._whitener * data
        self.candidates = [KernelModes.on(kernel, times, by_time) for kernel in kernels]
        bases = list(self.candidates)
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
        count, series = data.shape[1:]
        if len(data) == 1 or 2 * len(at) * count * series > _MOST_KEPT:
            return self._by_kernel(data, at)
        smoothed = np.ascontiguousarray(data.transpose(2, 0, 1)) @ self._matrices(at)
        return smoothed.reshape(series, len(data), 2, -1).transpose(2, 1, 3, 0)

    @cached_by_arrays
    def _matrices(self, at: Array) -> Array:
        """That smooth each series in one product, (series, T, 2 K)."""
        responses = self._by_kernel(np.eye(len(self._times))[..., None], at)
        return np.ascontiguousarray(responses.transpose(3, 1, 0, 2)).reshape(len(self._noise), len(self._times), -1)

    @cached_by_arrays
    def _features(self, at: Array) -> list[Array]:
        """Of each kernel: its values and then its derivatives at those times, (2 K, features)."""
        return [basis.kernel.features(at).reshape(2 * len(at), -1) for basis in self._bases]

    def _by_kernel(self, data: Array, at: Array) -> Array:
        whitened, result = self._whitener * data, np.zeros((len(data), 2 * len(at), len(self._noise)))
        for basis, gain, features in zip(self._bases, self._gains, self._features(at), strict=True):
            result += features @ basis.weights.T @ (gain * (basis.modes.T @ whitened))
        return result.reshape(len(data), 2, len(at), -1).swapaxes(0, 1)

    def _evidence(self, basis: KernelModes, whitened: Array) -> Array:
        """The log marginal likelihood relative to pure noise, (amplitude, series)."""
        squares = (basis.modes.T @ whitened) ** 2 / self._noise
        ratios = (basis.strengths[:, None] ** 2 / self._noise) * self._amplitudes[1:, None, None]
        ratios += 1
        gains = squares.sum(axis=0) - np.sum(squares / ratios + np.log(ratios), axis=1)
        return np.insert(gains / 2, 0, 0, axis=0)

    def _gain(self, basis: KernelModes, posterior: Array) -> Array:
        """From the data's coefficient on each mode to the posterior mean of its weight, (modes, series)."""
        strengths = basis.strengths[:, None]
        pairs = zip(self._amplitudes, posterior, strict=True)
        gains = [share * amplitude * strengths / (amplitude * strengths**2 + self._noise) for amplitude, share in pairs]
        return np.sum(gains, axis=0)

    def _learn(self, bases: list[KernelModes], posterior: Array, whitened: Array) -> KernelModes:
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
        return KernelModes.on(replace(basis.kernel, mixing=mixing + mixing @ change), self._times, basis.variance)


def _posterior(evidence: Array) -> Array:
    """Each series' posterior over (kernel, amplitude), under independent priors on the two that fit all series best."""
    likelihood = softmax(evidence, axis=(0, 1))
    prior = base = even_prior(*likelihood.shape[:2])
    for _ in range(_ITERATIONS):
        counts = prior * (likelihood @ (1 / np.tensordot(prior, likelihood, axes=2))) + base
        prior = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum() ** 2
    posterior = prior[..., None] * likelihood
    return posterior / posterior.sum(axis=(0, 1))
