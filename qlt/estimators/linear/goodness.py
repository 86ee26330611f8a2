"""Residuals against shot noise."""

import numpy as np

from qlt.arrays import Array
from qlt.estimates import Misfit
from qlt.estimators.linear.design import ROUGH, Design
from qlt.estimators.spam.model import spam_effect

_ABSORBED_PRECISION = 0.05
"""A few draws of SPAM's error give the mean that the map absorbs no better than this relative precision."""


def misfit_of(design: Design, ptm: Array, parameters: float, spam_changes: tuple[Array, Array] | None = None) -> Misfit:
    """Return the loss of a map with that many fitted parameters, against its distribution under multinomial noise.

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
    """Return the mean χ² by which errors of SPAM move the fitted map."""
    return float(_absorbed(design, spam_effect(design, ptm, *spam_changes)).mean())


def _absorbed(design: Design, tables: Array) -> Array:
    score = design.gradient(tables)
    return np.sum(score * design.solve(score, tolerance=ROUGH / 10, relative=_ABSORBED_PRECISION), axis=(1, 2))


def projection_parameters(values: Array, rank: int | None = None) -> float:
    """Return how many parameters are really fitted when a Hermitian matrix with these eigenvalues is made positive.

    Under equal weights it is the divergence of the projection (Stein): r² for the r eigenvalues kept, and
    2 λ/(λ − λ′) for each pair of one kept and one dropped. Real weights fit fewer, but no fewer than the eigenvalues
    that stand clear of the noise need. This is the middle of the two counts.
    """
    values = np.sort(values)[::-1]
    kept = values[: min(np.count_nonzero(values > 0), rank or len(values)), None]
    divergence = len(kept) ** 2 + 2 * np.sum(kept / (kept - values[len(kept) :].clip(max=0)))
    clear = np.count_nonzero(kept > -values[-1])
    return float(divergence + clear * (2 * len(values) - clear)) / 2
