"""How far smoothing may have moved a reported number, judged by that number's own time series.

The smoother treats a map's elements one by one. A rate adds up many of them, and a change that is lost in the noise of
each can be plain in their sum. So the data are projected on each reported number, and that one series gets a Gaussian
process of its own, averaged over all time scales and amplitudes by their marginal likelihood. The posterior mean square
of the distance from the reported value is the error of smoothing. The prior is fixed, and learns from no other series.

It is flat in the amplitude and in the time scale, since a rate is expected to change with the wait. A *steady* number,
such as a Hamiltonian term, is instead as likely to be constant as not.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from qlt.arrays import Array
from qlt.estimators.generator.kernels import KernelModes, amplitude_ladder, even_prior

_FEWEST_STEPS, _FAINT = 3, 2
"""A change is hard to follow on a time scale of at most so many steps, if it is at most that many times the noise.
Both set a flag and no interval. They were chosen to catch the misses on simulated devices whose loss swings."""


@dataclass(frozen=True)
class Posterior:
    """Of Q numbers at K times, each (K, Q)."""

    mean: Array
    variance: Array
    fast: Array
    """The probability of a faint change within a few steps of the grid, under the prior of a steady number."""


def posterior_of(
    bases: Sequence[KernelModes], shapes: Array, loadings: Array, at: Array, order: int, steady: Array | bool
) -> Posterior:
    """Of the values (``order`` 0) or the derivatives (1) of whitened series with unit noise, at the times (K,).

    The series for the number q at time k is ``shapes`` (T, r) @ ``loadings[:, k, q]`` (r,). ``steady`` is bool (Q,).
    """
    unit = np.sqrt(np.median(bases[0].variance))
    amplitudes = amplitude_ladder(unit, unit * np.linalg.norm(loadings, axis=0).max())[:, None]
    flat, parts = loadings.reshape(len(loadings), -1), []
    for basis in bases:
        seen, features = basis.modes.T @ shapes @ flat, basis.kernel.features(at)[order]
        responses, ratios = basis.weights @ features.T, amplitudes * basis.strengths**2
        shares = ratios / (1 + ratios)
        evidence = (shares @ seen**2 - np.log1p(ratios).sum(axis=1, keepdims=True)) / 2
        means = shares / basis.strengths @ (np.repeat(responses, loadings.shape[-1], axis=1) * seen)
        # What the grid cannot see keeps its prior variance.
        unseen = np.sum((features - responses.T @ basis.weights) ** 2, axis=1)
        variances = amplitudes * (unseen + 1 / (1 + ratios) @ responses**2)
        parts.append((evidence, means, np.repeat(variances, loadings.shape[-1], axis=1)))
    evidence, means, variances = np.swapaxes(parts, 0, 1).reshape(3, len(bases), -1, *loadings.shape[1:])
    scales = np.array([basis.kernel.scale for basis in bases])
    # Both ladders are geometric, so a flat prior gives each rung a weight in proportion to its height.
    if_steady, if_changing = (
        softmax(evidence + np.log(prior + 1e-300)[..., None, None], axis=(0, 1))
        for prior in (even_prior(*evidence.shape[:2]), np.outer(scales, np.sqrt(amplitudes) / unit))
    )
    chances = np.where(steady, if_steady, if_changing)
    mean = np.sum(chances * means, axis=(0, 1))
    variance = np.sum(chances * (variances + (means - mean) ** 2), axis=(0, 1))
    fast = scales * (len(shapes) - 1) <= _FEWEST_STEPS
    faint = (amplitudes[:, 0] > 0) & (amplitudes[:, 0] <= (_FAINT * unit) ** 2)
    return Posterior(mean, variance, if_steady[fast][:, faint].sum(axis=(0, 1)))
