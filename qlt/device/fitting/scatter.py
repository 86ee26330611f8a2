"""How large the random parts are, as the data show them: pulse errors, wander, and noise beyond that of the shots.

Random effects enter as the information S and the score b of the likelihood exp(b·u − u·S·u/2).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, gammaln, logsumexp

from qlt.arrays import Array
from qlt.estimates import POOR_FIT, Misfit

_SIZES = np.append(0, np.geomspace(1e-3, 1e2, 80))
"""These sizes are tried, in units of the typical one."""
_ABSENT = 0.5
"""The prior chance that there is no such effect at all, which keeps the intervals of a steady device sharp."""
_SLAB = _SIZES / (1 + _SIZES**2 / 3) ** 2
_LOG_PRIOR = np.log(np.append(_ABSENT, (1 - _ABSENT) * _SLAB[1:] / _SLAB.sum()))
"""Otherwise the size follows Student's t with three degrees of freedom, so that a far larger one is believed too."""
_CERTAINTY_LEVEL = 0.005
_NEGLIGIBLE = 0.01
"""An effect whose variance is below this share of the noise's is left out."""
_SMOOTH_LENGTHS = (0.05, 0.1, 0.2, 0.4, 1.0)
"""These correlation times of a smooth effect are tried, as shares of the measured range."""
_LEAST_STEPS = 1.25
"""A shorter correlation time, in steps of the grid, could not be told from roughness."""
_SMOOTH_SIZES = np.geomspace(0.03, 30, 6)
_TAILS = np.array([20.0, 4.0, 1.0])[:, None, None]
"""The degrees of freedom of Student's t for the excess scatter: nearly even, with outliers, and with many."""
_SCALE_STEPS = 10
"""The fixed-point iteration for the typical dispersion takes so many steps from the median."""
_EXCESS_ODDS = 10.0
"""This is −2 ln of the prior odds for any scatter beyond shot noise, which matches the level ``POOR_FIT``."""


@dataclass(frozen=True)
class Size:
    """The posterior of a standard deviation."""

    sizes: Array
    chances: Array
    needed: bool

    @property
    def rms(self) -> float:
        """The size whose normal distribution has the right variance, given the doubt about the size itself."""
        return float(np.sqrt(self.chances @ self.sizes**2)) * self.needed

    @property
    def certain(self) -> bool:
        """The effect is there beyond reasonable doubt."""
        return bool(self.chances[0] < _CERTAINTY_LEVEL)

    def quantile(self, level: float) -> float:
        return float(self.sizes[np.searchsorted(np.cumsum(self.chances), level)])


def _evidence(information: Array, score: Array, sizes: Array) -> tuple[Array, Array]:
    """Return the log-likelihood of each size of independent effects, (..., sizes), and the eigenvalues of S."""
    values, vectors = np.linalg.eigh(information)
    seen = values > 1e-10 * values[..., -1:].clip(min=1e-290)
    values, squares = values * seen, (score[..., None, :] @ vectors * seen[..., None, :]) ** 2
    variances = sizes[:, None] ** 2
    ratios = variances * values[..., None, :]
    return np.sum(squares * variances / (1 + ratios) - np.log1p(ratios), axis=-1) / 2, values


def size_of(information: Array, score: Array, typical: float) -> Size:
    evidence, values = _evidence(information, score, typical * _SIZES)
    return _posterior(evidence, typical, values.max(initial=0))


def _posterior(evidence: Array, typical: float, most_information: float) -> Size:
    chances = np.exp(evidence + _LOG_PRIOR - np.max(evidence + _LOG_PRIOR))
    chances /= chances.sum()
    return Size(typical * _SIZES, chances, chances @ (typical * _SIZES) ** 2 * most_information > _NEGLIGIBLE)


def rough_size(
    information: Array, score: Array, typical: float, times: Array, smooth: Array | float = 1.0
) -> tuple[Size, float]:
    """The size of what is independent from time to time, beside a smooth part, and the log odds for a smooth part.

    The smooth part is a Gaussian process, multiplied at each time by ``smooth``.
    """
    gaps, identity = (times[:, None] - times) / np.ptp(times), np.eye(len(times))
    shortest = _LEAST_STEPS * np.median(np.diff(np.unique(times))) / np.ptp(times)
    plain, values = _evidence(information, score, typical * _SIZES)
    lengths = np.unique(np.maximum(_SMOOTH_LENGTHS, shortest))[:, None, None, None]
    shapes = np.exp(-((gaps / lengths) ** 2) / 2) * np.outer(smooth, smooth)
    covariances = (shapes * (typical * _SMOOTH_SIZES[:, None, None]) ** 2).reshape(-1, *gaps.shape)
    spread = identity + information @ covariances
    left = np.linalg.solve(spread, np.c_[information, score][None])
    gains = (np.sum(score @ covariances * left[..., -1], axis=-1) - np.linalg.slogdet(spread)[1]) / 2
    mixed = gains[:, None] + _evidence(left[..., :-1], left[..., -1], typical * _SIZES)[0]
    with_smooth = logsumexp(mixed, axis=0) - np.log(len(mixed))
    odds = float(logsumexp(with_smooth + _LOG_PRIOR) - logsumexp(plain + _LOG_PRIOR))
    return _posterior(np.logaddexp(plain, with_smooth), typical, values.max(initial=0)), odds


def dispersions(misfits: Array) -> Array:
    """Return the factor on each stratum's variance, from its χ² with that one's mean and variance, (strata, 3).

    It is 1 unless the fit is poor. Then each stratum has a variance of its own, drawn around a typical one with
    the tail that explains the misfits best: the weights of a regression with Student's t.
    """
    chi2, mean, variance = misfits.T
    scale = (variance / (2 * mean.clip(min=1e-9))).clip(min=1e-9)
    worst = np.min(chdtrc(mean / scale, chi2 / scale), where=mean > 0.5, initial=1)
    if Misfit(*misfits.sum(axis=0)).dispersion == 1 and not worst < POOR_FIT / len(chi2):
        return np.ones(len(chi2))
    _, tail, typical = _student(chi2, mean)
    # The last factor gives the weights the mean that the Fisher information of Student's t has.
    return ((chi2 + tail * typical) / (mean + tail) * (1 + 2 / (mean + tail))).clip(min=1)


def misfit_cost(chi2: Array, mean: Array) -> float:
    """Return −2 ln of the likelihood of these misfits: their sum under shot noise, or less with a scatter beyond it."""
    return float(min(chi2.sum(), _student(chi2, mean)[0] + _EXCESS_ODDS))


def _student(chi2: Array, mean: Array) -> tuple[float, float, float]:
    """Return the least cost, and the tail and the typical dispersion that give it."""
    typical, tails = np.ones((len(_TAILS), 1, 1)) * typical_dispersion(chi2, mean), _TAILS
    for _ in range(_SCALE_STEPS):
        shares = (tails + mean) * chi2 / (tails * typical + chi2)
        typical = (typical * shares.sum(axis=-1, keepdims=True) / max(mean.sum(), 1e-9)).clip(min=1)
    costs = mean * np.log(typical * tails / 2) + (tails + mean) * np.log1p(chi2 / (tails * typical))
    costs = np.sum(costs - 2 * (gammaln((tails + mean) / 2) - gammaln(tails / 2)), axis=(1, 2))
    best = int(costs.argmin())
    return float(costs[best]), tails[best].item(), typical[best].item()


def typical_dispersion(chi2: Array, mean: Array) -> float:
    """Estimate the dispersion from the median group, by Wilson and Hilferty's median of χ². It is at least 1."""
    free = mean > 0.5
    return (
        float(np.median(chi2[free] / (mean[free] * (1 - 2 / (9 * mean[free])) ** 3)).clip(min=1)) if free.any() else 1
    )
