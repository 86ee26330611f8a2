"""One number from several independent estimates of it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from qlt.estimates import NORMAL_95, Estimate, lifetime, normal_estimate

UNKNOWN = Estimate.bare(np.array(np.nan))
ERROR_OF_ERRORS = 0.1
"""A fit's standard error may itself be off by this share, for it comes from a linearised, selected model.

On a large chip the test of agreement lies at four standard errors, where errors 5% too small double the false alarms.
"""


@dataclass(frozen=True)
class Pooled:
    estimate: Estimate
    p_value: float | None = None
    """An F test of the estimates' agreement gives this, allowing for ``ERROR_OF_ERRORS``. It takes at least two."""


def pool(estimates: Sequence[Estimate]) -> Pooled:
    """Return the mean, weighted by inverse variance.

    Its error grows by √(χ²/dof) where they scatter more than they should.

    >>> pooled = pool([normal_estimate(np.array(value), np.array(1.0)) for value in (10.0, 20.0)])
    >>> float(pooled.estimate.value), round(float(pooled.estimate.std), 9), pooled.p_value < 1e-8
    (15.0, 5.0, True)
    """
    known = [each for each in estimates if np.isfinite(each.value) and 0 < each.std < np.inf]
    if len(known) < 2:
        return Pooled(next(iter([*known, *(each for each in estimates if np.isfinite(each.value))]), UNKNOWN))
    values, weights = np.array([each.value for each in known]), np.array([each.std**-2.0 for each in known])
    mean = np.average(values, weights=weights)
    chi2, dof = weights @ (values - mean) ** 2, len(known) - 1
    std = np.sqrt(max(chi2 / dof, 1) / weights.sum())
    p_value = fdtrc(dof, 0.5 / ERROR_OF_ERRORS**2, chi2 / dof)
    return Pooled(normal_estimate(np.asarray(mean), np.asarray(std)), float(p_value))


def pool_lifetimes(estimates: Sequence[Estimate]) -> Pooled:
    """Pool lifetimes as rates, whose errors are symmetric. Of upper bounds alone the loosest is kept."""
    known = [each for each in estimates if each.value > 0 and each.low > 0]
    if len(known) > 1:
        pooled = pool([_rate(each) for each in known])
        return Pooled(lifetime(pooled.estimate), pooled.p_value)
    bounds = [each for each in estimates if np.isfinite(each.high)]
    return Pooled(known[0] if known else max(bounds, key=lambda each: float(each.high), default=UNKNOWN))


def _rate(time: Estimate) -> Estimate:
    """The error comes from the interval, which an infinite lifetime has too."""
    return normal_estimate(1 / time.value, (1 / time.low - 1 / time.value) / NORMAL_95)
