"""How far smoothing may have moved the reported numbers, judged by each number's own time series.

What the constant generator leaves of the maps is projected on each reported number. Under one fixed prior, which owes
nothing to the smoother's choices, the error of smoothing is the posterior mean square of (reported − true).

- The n numbers of a kind are constant, at odds of n to 1. The Bayes factor for a change is the mean of the series' own
  factors B, since a change in any one of them is enough.
- If they change, each series is a Gaussian process whose variance A has Jeffreys' prior, 1/(A + σ²) for the noise σ².
- They then share one kernel, which has the weight Π max(1, B): a series that shows no change has no say in it.
- If they seem constant, one rate is still taken to drift slowly, each with its share of the loss as its chance. A loss
  that grows or fades is ordinary, and can halve without the counts showing it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logsumexp, softmax

from qlt.arrays import Array
from qlt.estimators.generator.kernels import KernelModes, amplitude_ladder
from qlt.estimators.generator.protocol import SmoothingError

_SLOW = 0.9
"""The time scales of a drift start at about the span."""
_FEWEST_STEPS, _FAINT, _FLAGGED = 4, 4, 0.25
"""A change is hard to follow on a time scale of at most so many steps, if it is at most that many times the noise.
It is flagged from this probability on, at even odds of a change. The three set no interval, and were chosen to catch
the misses on simulated devices whose loss swings."""


class _Posterior(NamedTuple):
    """Of series that change, given their kernel."""

    evidence: Array
    """ln B."""
    mean: Array
    square: Array
    """The mean of the square."""
    hard: Array
    """The probability that the change is both faint and fast."""


def smoothing_error(
    bases: Sequence[KernelModes],
    shapes: Array,
    at: Array,
    loadings: Array,
    probes: Array,
    reported: Array,
    drifting: Array | float = 0,
) -> SmoothingError:
    """Of n numbers of one kind at the times (K,), each the value of one series plus the derivative of another.

    The whitened series are ``shapes`` (T, r) times ``loadings`` (2, r, K, n), and ``probes`` (2, m, K, n) are draws of
    their noise. ``reported`` is what the smoother made of them, and ``drifting`` the chance of an unseen drift, (K, n).
    """
    scales = np.sqrt(np.mean(probes**2, axis=1)) + 1e-150
    loadings = loadings / scales[:, None]
    noise = np.sqrt(np.median(bases[0].variance))
    amplitudes = amplitude_ladder(noise, noise * np.linalg.norm(loadings, axis=1).max())[1:]
    by_kernel = [_posterior(basis, amplitudes, basis.modes.T @ shapes, loadings, at) for basis in bases]
    evidence, means, squares, hard = np.swapaxes(by_kernel, 0, 1)
    factor = logsumexp(evidence) - np.log(evidence.size)
    changes = expit(factor - np.log(reported.shape[1]))
    # All times and both series are views of the same data, so their evidence is averaged and not added.
    kernels = softmax(evidence.clip(min=0).sum(axis=-1).mean(axis=(1, 2)))
    slow = np.array([basis.kernel.scale >= _SLOW for basis in bases])
    mean, square = (
        changes * np.tensordot(kernels, each, axes=1) + (1 - changes) * drifting * each[slow].mean(axis=0)
        for each in (means, squares)
    )
    # Where even the clearest change is faint and fast, the curve may have missed it in any number.
    too_fast = expit(factor) * np.sum(softmax(evidence) * hard) > _FLAGGED
    variance = np.sum(scales**2 * (square - mean**2).clip(min=0), axis=0)
    return SmoothingError(reported - np.sum(scales * mean, axis=0), variance, np.full(reported.shape, too_fast))


def _posterior(basis: KernelModes, amplitudes: Array, overlaps: Array, loadings: Array, at: Array) -> _Posterior:
    """Each part is (2, K, n). ``overlaps`` are those of the kernel's modes with the series' shapes."""
    noise, features = np.median(basis.variance), basis.kernel.features(at)
    seen, responses = np.tensordot(overlaps, loadings, axes=(1, 1)), features @ basis.weights.T
    prior = amplitudes / (amplitudes + noise)  # The ladder is geometric, so each rung is as wide as it is high.
    evidence = basis.evidence(amplitudes, seen.reshape(len(seen), -1)).reshape(-1, *seen.shape[1:])
    chances = np.exp(evidence - (largest := evidence.max(axis=0))) * (prior / prior.sum())[:, None, None, None]
    chances /= (total := chances.sum(axis=0))
    means = np.tensordot(basis.gains(amplitudes), np.moveaxis(responses, -1, 0)[..., None] * seen, axes=1)
    # What the grid cannot see keeps its prior variance.
    unseen = np.sum((features - responses @ basis.weights) ** 2, axis=-1, keepdims=True)
    variances = amplitudes * (unseen + responses**2 @ (1 / (1 + amplitudes * basis.strengths[:, None] ** 2)))
    squares = np.moveaxis(variances, -1, 0)[..., None] + means**2
    fast = basis.kernel.scale * (len(basis.modes) - 1) <= _FEWEST_STEPS
    hard = chances[fast & (amplitudes <= _FAINT**2 * noise)].sum(axis=0)
    return _Posterior(largest + np.log(total), np.sum(chances * means, axis=0), np.sum(chances * squares, axis=0), hard)
