"""Residuals against shot noise."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from qlt.arrays import Array
from qlt.estimators.linear.design import ROUGH, Design
from qlt.estimators.spam.model import spam_effect

POOR_FIT = 1e-3
"""Below this p-value a fit is called poor."""
NOTABLE_EXCESS = 1.1
"""With very many residuals, the mean of χ² is not known well enough to act on less than this factor."""
_FEWEST_DEGREES = 0.5
"""Fewer degrees of freedom round to none, which leaves nothing to test."""
_ABSORBED_PRECISION = 0.05
"""Relative. A few draws of SPAM's error give the mean that it absorbs no better."""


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
        """From the scaled χ² distribution with that mean and variance (Satterthwaite)."""
        if self.mean < _FEWEST_DEGREES:
            return float("nan")
        scale = self.variance / (2 * self.mean)
        return float(chdtrc(self.mean / scale, self.chi2 / scale))

    @property
    def dispersion(self) -> float:
        """By how much variances must be scaled: χ² over its mean if it is clearly too large, else 1."""
        return self.chi2 / self.mean if self.p_value < POOR_FIT and self.chi2 > NOTABLE_EXCESS * self.mean else 1.0


def misfit_of(design: Design, ptm: Array, parameters: float, spam_changes: tuple[Array, Array] | None = None) -> Misfit:
    """The loss of a map with that many fitted parameters, against its distribution under multinomial noise.

    ``spam_changes`` are draws of the errors of A and B. What the map cannot absorb of them is expected in the loss.
    """
    predicted, by_setting = design.predict(ptm), (*design.shots.shape, -1)
    probabilities = predicted.clip(0, 1).reshape(by_setting)
    scaled = design.weights.reshape(by_setting) * probabilities / design.shots.clip(min=1)[..., None]
    mean = np.sum(scaled * (1 - probabilities))
    variance = 2 * (np.sum(scaled**2 * (1 - 2 * probabilities)) + np.sum(np.sum(scaled * probabilities, axis=-1) ** 2))
    left = max(1 - parameters / (np.count_nonzero(design.shots) * (probabilities.shape[-1] - 1)), 0)
    chi2 = np.sum(design.weights * (design.frequencies - predicted) ** 2)
    misfit = Misfit(float(chi2), float(left * mean), float(left * variance))
    if spam_changes is None or left == 0:
        return misfit
    effect = spam_effect(design, ptm, *spam_changes)
    absorbed = _absorbed(design, effect) * parameters / max(design.determination.parameters, 1)
    excess = np.einsum("mpq,mpq,pq->m", effect, effect, design.weights) - absorbed
    # A noncentrality λ adds 4λ to the variance of a χ², and λ itself is known only from these draws.
    return misfit + Misfit(0, excess.mean(), 4 * excess.mean() + excess.var() * (1 + 1 / len(excess)))


def absorbed_chi2(design: Design, ptm: Array, spam_changes: tuple[Array, Array]) -> float:
    """The mean χ² by which errors of SPAM move the fitted map."""
    return float(_absorbed(design, spam_effect(design, ptm, *spam_changes)).mean())


def _absorbed(design: Design, tables: Array) -> Array:
    pull = design.gradient(tables)
    return np.sum(pull * design.solve(pull, tolerance=ROUGH / 10, relative=_ABSORBED_PRECISION), axis=(1, 2))


def projection_parameters(values: Array, rank: int | None = None) -> float:
    """How many parameters are really fitted when a Hermitian matrix with these eigenvalues is made positive.

    Under equal weights it is the divergence of the projection (Stein): r² for the r eigenvalues kept, and
    2 λ/(λ − λ′) for each pair of one kept and one dropped. Real weights fit fewer, but no fewer than the eigenvalues
    that stand clear of the noise need. This is the middle of the two counts.
    """
    values = np.sort(values)[::-1]
    kept = values[: min(np.count_nonzero(values > 0), rank or len(values)), None]
    divergence = len(kept) ** 2 + 2 * np.sum(kept / (kept - values[len(kept) :].clip(max=0)))
    clear = np.count_nonzero(kept > -values[-1])
    return float(divergence + clear * (2 * len(values) - clear)) / 2
