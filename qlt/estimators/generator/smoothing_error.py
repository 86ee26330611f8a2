"""How far smoothing may have moved the reported numbers, from the posterior of each number's own time series."""

from collections.abc import Sequence

import numpy as np

from qlt.arrays import Array
from qlt.estimators.generator.kernels import KernelModes
from qlt.estimators.generator.prior import SeriesPosterior
from qlt.estimators.generator.protocol import SmoothingError

_NEGLIGIBLE_SHARE = 1e-6
"""A kernel with less posterior weight is skipped, for speed."""
_FEWEST_STEPS, _FAINT, _FLAGGED = 4, 4, 1 / 3
"""A number is too fast for the grid if, with that probability, it changes on a time scale of at most so many steps
and by at most so many times the noise. The three set no interval, and were chosen on simulated swinging losses."""


def smoothing_error(
    bases: Sequence[KernelModes], at: Array, shapes: Array, loadings: Array, rates: Array, noise: Array, reported: Array
) -> SmoothingError:
    """Return the posterior mean and variance of (reported − true), for n numbers at (K,) times.

    Each number is the value of one series plus the slope of another. The whitened series are ``shapes`` (T, r)
    times ``loadings`` (2, r, K, n). ``rates`` and ``noise`` are (2, K, n), and the second is each series' noise in
    units of the bases'.
    """
    loadings = loadings / noise[:, None]
    seen = [np.tensordot(basis.modes.T @ shapes, loadings, axes=(1, 1)) for basis in bases]
    posterior = SeriesPosterior(bases, seen, bases[0].noise * np.linalg.norm(loadings, axis=1).max(), rates / noise)
    variances, (mean, square, fast) = posterior.variances, np.zeros((3, *noise.shape))
    for basis, coefficients, chances in zip(bases, seen, posterior.chances, strict=True):
        if chances.sum(axis=0).max() < _NEGLIGIBLE_SHARE:
            continue
        responses, unseen = basis.responses(at)
        means = np.tensordot(basis.gains(variances), np.moveaxis(responses, -1, 0)[..., None] * coefficients, axes=1)
        left = variances * (unseen[..., None] + responses**2 @ (1 / (1 + variances * basis.strengths[:, None] ** 2)))
        mean += np.sum(chances * means, axis=0)
        square += np.sum(chances * (np.moveaxis(left, -1, 0)[..., None] + means**2), axis=0)
        if basis.kernel.scale * (len(basis.modes) - 1) <= _FEWEST_STEPS:
            fast += chances[(variances > 0) & (variances <= (_FAINT * basis.noise) ** 2)].sum(axis=0)
    variance = np.sum(noise**2 * (square - mean**2).clip(min=0), axis=0)
    flagged = np.broadcast_to(fast[1].mean(axis=0) > _FLAGGED, reported.shape)
    return SmoothingError(reported - np.sum(noise * mean, axis=0), variance, flagged)
