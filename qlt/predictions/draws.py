"""Intervals for any function of the device, from its values on draws. The first draw is the fit itself."""

from dataclasses import astuple

import numpy as np

from qlt.arrays import Array
from qlt.estimates import NORMAL_95, Estimate


def summarized(draws: Array, *also: Array | None, least: float = -np.inf, most: float = np.inf) -> Estimate:
    """Reduce (1 + draws, ...) to an estimate (...), whose interval also holds those of the other readings ``also``.

    Draws are dear, and too few for quantiles. So each side of the interval is that of a normal distribution with the
    mean square of the draws on that side.

    >>> estimate = summarized(np.array([5.0, 4, 7, 4, 7]))
    >>> float(estimate.low), float(estimate.high)
    (3.04, 8.92)
    """
    estimate = _split_normal(draws) if len(draws) > 1 else Estimate.bare(np.asarray(draws[0]))
    value, std, low, high = astuple(estimate)
    for other in (_split_normal(each) for each in also if each is not None):
        low, high = np.fmin(np.fmin(low, value), other.low), np.fmax(np.fmax(high, value), other.high)
        std = np.fmax(std, (high - low) / (2 * NORMAL_95))
    low, high = np.minimum(low.clip(least, most), value), np.maximum(high.clip(least, most), value)
    return Estimate(*map(np.asarray, (value, std, low, high)))


def _split_normal(draws: Array) -> Estimate:
    shifts, count = draws[1:] - draws[0], max(len(draws) - 1, 1)
    below, above = (np.sum(side**2, axis=0) / count for side in (shifts.clip(max=0), shifts.clip(min=0)))
    reach = NORMAL_95 * np.sqrt(2 * np.array([below, above]))
    return Estimate(draws[0], np.sqrt(below + above), draws[0] - reach[0], draws[0] + reach[1])


def may_be_zero(draws: Array) -> bool:
    """Tell whether a vector may be zero. No draw of its length or its square is, so their intervals cannot tell."""
    flat = draws.reshape(len(draws), -1)
    scatter = np.sqrt(np.sum((flat - flat[0]) ** 2) / max(len(flat) - 1, 1))
    return bool(np.linalg.norm(flat[0]) <= NORMAL_95 * scatter)


def widened(estimate: Estimate, error: float) -> Estimate:
    """Widen a probability's interval by an independent error, such as what a poor fit misses."""
    if not error:
        return estimate
    value, reach = estimate.value, NORMAL_95 * error
    low, high = value - np.hypot(value - estimate.low, reach), value + np.hypot(estimate.high - value, reach)
    return Estimate(*map(np.asarray, (value, np.hypot(estimate.std, error), low.clip(0, 1), high.clip(0, 1))))
