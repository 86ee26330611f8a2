"""What every fit reports: values with intervals, its misfit, and whether it converged."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import chdtrc

from qlt.arrays import Array

POOR_FIT = 1e-3
"""Below this p-value a fit is called poor."""
NOTABLE_EXCESS = 1.1
"""With very many residuals, the mean of χ² is not known well enough to act on less than this factor."""
_FEWEST_DEGREES = 0.5
"""Fewer degrees of freedom round to none, which leaves nothing to test."""
NORMAL_95 = 1.96


@dataclass(frozen=True)
class Estimate:
    """Values with standard errors and 95% intervals, all of one shape. Without resampling only values are known."""

    value: Array
    std: Array
    low: Array
    high: Array

    @classmethod
    def bare(cls, value: Array) -> "Estimate":
        return cls(value, *np.full((3, *value.shape), np.nan))

    def __getitem__(self, index: Any) -> "Estimate":
        return Estimate(*(np.asarray(part[index]) for part in (self.value, self.std, self.low, self.high)))

    def scaled(self, factor: Array | float) -> "Estimate":
        """Multiply by a positive factor."""
        return Estimate(*(np.asarray(factor * part) for part in (self.value, self.std, self.low, self.high)))


def normal_estimate(value: Array, std: Array) -> Estimate:
    return Estimate(value, np.where(np.isnan(value), np.nan, std), value - NORMAL_95 * std, value + NORMAL_95 * std)


def lifetime(rate: Estimate) -> Estimate:
    """Invert a rate. One that came out negative still allows one of its own error."""
    fastest = np.maximum(rate.high, rate.std)
    with np.errstate(divide="ignore", invalid="ignore"):
        value, low, high = (1 / (part.clip(min=0) + 0.0) for part in (rate.value, fastest, rate.low))
        return Estimate(value, rate.std * value**2, low, high)


@dataclass(frozen=True)
class Misfit:
    """A weighted sum of squared residuals, with the mean and variance that noise alone would give it. They add."""

    chi2: float = 0.0
    mean: float = 0.0
    variance: float = 0.0

    def __add__(self, other: "Misfit") -> "Misfit":
        return Misfit(self.chi2 + other.chi2, self.mean + other.mean, self.variance + other.variance)

    @property
    def p_value(self) -> float:
        """The p-value from the scaled χ² distribution with that mean and variance (Satterthwaite)."""
        if self.mean < _FEWEST_DEGREES:
            return float("nan")
        scale = self.variance / (2 * self.mean)
        return float(chdtrc(self.mean / scale, self.chi2 / scale))

    @property
    def dispersion(self) -> float:
        """The factor by which variances must be scaled: χ² over its mean if it is clearly too large, else 1."""
        return self.chi2 / self.mean if self.p_value < POOR_FIT and self.chi2 > NOTABLE_EXCESS * self.mean else 1.0


@dataclass(frozen=True)
class Convergence:
    converged: bool = True
    iterations: int = 0
    losses: Array = field(default_factory=lambda: np.empty(0))
    """Adam's loss at every step, averaged over the batch; empty for a direct solver."""
