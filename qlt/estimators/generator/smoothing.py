"""The posterior mean of many short time series, under the prior of prior.py."""

from collections.abc import Sequence

import numpy as np

from qlt.arrays import Array
from qlt.caching import cached_by_arrays
from qlt.estimators.generator.kernels import KernelModes
from qlt.estimators.generator.prior import SeriesPosterior

_NEGLIGIBLE_SHARE = 1e-3
"""A kernel with less posterior weight is dropped, for speed."""
_MOST_KEPT = 3e7
"""The matrices that smooth each series in one product are kept if they have at most this many elements."""
_SHAPE_ITERATIONS, _IMAGINARY_SERIES = 40, 1 / 3
"""The common shape takes that many steps, and so many imaginary series for each mode pull it back to the kernel's own.
It is worth 5% of the error on the paper's benchmark, and the error of smoothing does not rest on it."""


class Smoother:
    """The posterior mean of data (T, series), as a linear filter that other data can pass through.

    Where the series clearly change, one more kernel joins the ``bases``, with the shape that they have in common.
    """

    def __init__(self, bases: Sequence[KernelModes], data: Array, rates: Array) -> None:
        whitener = bases[0].variance[:, None] ** -0.5
        whitened = whitener * data

        def posterior_over(bases: Sequence[KernelModes]) -> SeriesPosterior:
            seen = [(basis.modes.T @ whitened)[:, None] for basis in bases]
            return SeriesPosterior(bases, seen, abs(data).max(), rates[None])

        if (posterior := posterior_over(bases)).steady < _NEGLIGIBLE_SHARE:
            posterior = posterior_over(bases := [*bases, _common_shape(bases, whitened, posterior)])
        kept = np.flatnonzero(posterior.chances.sum(axis=1).max(axis=(1, 2)) > _NEGLIGIBLE_SHARE).tolist()
        self._bases, chances = [bases[index] for index in kept], posterior.chances[kept, :, 0]
        pairs = zip(self._bases, chances / chances.sum(axis=(0, 1)), strict=True)
        # The modes of all kernels stand side by side, and each series has its own gain on each.
        self._gains = np.vstack([basis.gains(posterior.variances).T @ own for basis, own in pairs])
        self._modes = whitener * np.hstack([basis.modes for basis in self._bases])
        self.freedom = np.concatenate([basis.strengths for basis in self._bases]) @ self._gains
        """The effective number of parameters of each series' curve."""

    def smooth(self, data: Array, at: Array) -> Array:
        """Take data (m, T, series) to their curves' values and derivatives at (K,) times, (2, m, K, series)."""
        count, series = data.shape[1:]
        if len(data) == 1 or 2 * len(at) * count * series > _MOST_KEPT:
            smoothed = np.array([self._responses(at) @ (self._gains * (self._modes.T @ each)) for each in data])
        else:
            smoothed = (np.ascontiguousarray(data.transpose(2, 0, 1)) @ self._matrices(at)).transpose(1, 2, 0)
        return smoothed.reshape(len(data), 2, -1, series).swapaxes(0, 1)

    @cached_by_arrays
    def _matrices(self, at: Array) -> Array:
        """Return the matrices that smooth each series in one product, (series, T, 2 K)."""
        return np.stack([self._gains.T @ (self._responses(at) * row).T for row in self._modes], axis=1)

    @cached_by_arrays
    def _responses(self, at: Array) -> Array:
        """Return each mode's values and then its derivatives at those times, (2 K, modes)."""
        return np.hstack([basis.responses(at)[0].reshape(2 * len(at), -1) for basis in self._bases])


def _common_shape(bases: Sequence[KernelModes], whitened: Array, posterior: SeriesPosterior) -> KernelModes:
    """Return the likeliest kernel, reshaped by expectation maximization to the covariance that the series share."""
    variances, chances = posterior.variances, posterior.chances[:, :, 0]
    best = int((chances.sum(axis=2) @ np.sqrt(variances)).argmax())
    # This is a geometric mean, in which zero counts as a step and a half below the least variance.
    sizes = np.exp(np.log(variances + variances[1] / 8) @ chances.sum(axis=0))
    strengths, seen = bases[best].strengths, bases[best].modes.T @ whitened
    imaginary, covariance = len(strengths) * _IMAGINARY_SERIES, np.eye(len(strengths))
    for _ in range(_SHAPE_ITERATIONS):
        values, vectors = np.linalg.eigh(strengths[:, None] * covariance * strengths)
        cross, spread = covariance * strengths @ vectors, sizes * values.clip(min=0)[:, None] + 1
        means = cross @ (vectors.T @ seen * np.sqrt(sizes) / spread)
        unexplained = len(sizes) * covariance - cross * np.sum(sizes / spread, axis=1) @ cross.T
        covariance = (imaginary * np.eye(len(strengths)) + means @ means.T + unexplained) / (imaginary + len(sizes))
    return bases[best].reshaped(covariance)
