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

_ITERATIONS = 20
"""Of expectation maximization. A fixed number is part of the estimator: the intervals do not rest on the prior."""
_NEGLIGIBLE_SHARE = 1e-3
"""A kernel with less posterior weight in every series is dropped, for speed."""
_MOST_KEPT = 3e7
"""Elements of the matrices that smooth each series in one product."""


class Smoother:
    """For data (T, series) whose noise has the ``variance`` (T,)."""

    def __init__(self, times: Array, data: Array, variance: Array, kernels: list[Kernel]) -> None:
        self._times, self._amplitudes = times, amplitude_ladder(np.sqrt(np.median(variance)), abs(data).max())
        whitener = variance[:, None] ** -0.5
        whitened = whitener * data
        self.candidates = [KernelModes.on(kernel, times, variance) for kernel in kernels]
        evidence = [basis.evidence(self._amplitudes, basis.modes.T @ whitened) for basis in self.candidates]
        learned = self._learn(_posterior(np.array(evidence)), whitened)
        posterior = _posterior(np.array([*evidence, learned.evidence(self._amplitudes, learned.modes.T @ whitened)]))
        kept = np.flatnonzero(posterior.sum(axis=1).max(axis=1) > _NEGLIGIBLE_SHARE)
        self._bases = [(*self.candidates, learned)[index] for index in kept]
        pairs = zip(self._bases, posterior[kept] / posterior[kept].sum(axis=(0, 1)), strict=True)
        # The modes of all kernels stand side by side, and each series has its own gain on each.
        self._gains = np.vstack([basis.gains(self._amplitudes).T @ own for basis, own in pairs])
        self._modes = whitener * np.hstack([basis.modes for basis in self._bases])
        self.freedom = np.concatenate([basis.strengths for basis in self._bases]) @ self._gains
        """The effective number of parameters of each series' curve."""

    def smooth(self, data: Array, at: Array) -> Array:
        """From (m, T, series) to the values and the derivatives at (K,) times, (2, m, K, series)."""
        count, series = data.shape[1:]
        if len(data) == 1 or 2 * len(at) * count * series > _MOST_KEPT:
            smoothed = np.array([self._responses(at) @ (self._gains * (self._modes.T @ each)) for each in data])
        else:
            smoothed = (np.ascontiguousarray(data.transpose(2, 0, 1)) @ self._matrices(at)).transpose(1, 2, 0)
        return smoothed.reshape(len(data), 2, -1, series).swapaxes(0, 1)

    @cached_by_arrays
    def _matrices(self, at: Array) -> Array:
        """That smooth each series in one product, (series, T, 2 K)."""
        return np.stack([self._gains.T @ (self._responses(at) * row).T for row in self._modes], axis=1)

    @cached_by_arrays
    def _responses(self, at: Array) -> Array:
        """Of each mode: its values and then its derivatives at those times, (2 K, modes)."""
        return np.hstack(
            [basis.kernel.features(at).reshape(2 * len(at), -1) @ basis.weights.T for basis in self._bases]
        )

    def _learn(self, posterior: Array, whitened: Array) -> KernelModes:
        """Fit the full covariance of the best kernel's weights, which is pulled to its own by imaginary series."""
        basis = self.candidates[(posterior.sum(axis=2) @ np.sqrt(self._amplitudes)).argmax()]
        # A geometric mean, in which zero counts as a step and a half below the least amplitude.
        amplitude = np.exp(np.log(self._amplitudes + self._amplitudes[1] / 8) @ posterior.sum(axis=0))
        strengths, seen = basis.strengths, basis.modes.T @ whitened
        prior = covariance = np.eye(len(strengths))
        imaginary = len(strengths)
        for _ in range(_ITERATIONS):
            values, vectors = np.linalg.eigh(strengths[:, None] * covariance * strengths)
            cross, spread = covariance * strengths @ vectors, amplitude * values.clip(min=0)[:, None] + 1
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
