"""Intervals for the sorted eigenvalues of a noisy Kossakowski matrix.

Noise pushes eigenvalues apart: ten equal rates come out as ten different ones, the lowest well below the truth. Let
v_k be the estimate's eigenvectors, and σ²_kj the variance of its error between v_k and v_j. Then rate j pushes rate k
away by p_kj = σ²_kj/|γ_k − γ_j|, and three facts bound the true k-th rate from above. The lower bound mirrors them.

- A rate that stands clear of the others has been moved by their pushes, once each (second-order perturbation theory).
- The lowest true rate is at most v†Kv for any v. Along the estimate's own v that is γ + 2 Σ p on average, with a
  variance of up to σ²_kk + 4 Σ p², which real noise reaches (Stein's identities). The k-th rate is the lowest of the
  first k, so the pushes from above count twice.
- Those rates cannot have pushed it further than the radius of their noise's semicircle, 2 √(Σ σ²_kj) (Weyl).

Two rates also change places by their own noise, however little couples them, and sorting then pushes them apart as
well. So σ²_kj counts as at least a quarter of their difference's variance, as for real noise that prefers no basis.

For rates in the middle of a crowd this is an approximation, and tests/inference/test_intervals.py holds it to flat,
sloping and stepped spectra.
"""

import numpy as np

from qlt.arrays import Array

_LEAST_GAP = 1e-6
"""Gaps count as at least this share of σ_kj, which only keeps the push between exactly equal rates finite."""


def noise_variances(errors: Array) -> tuple[Array, Array]:
    """Return Σ |Z_kj|² and Σ (Z_kk − Z_jj)²/4 over K's errors Z in its eigenbasis, (m, ..., n, n).

    The larger of the two means is σ².
    """
    diagonal = np.diagonal(errors, axis1=-2, axis2=-1).real
    return np.sum(abs(errors) ** 2, axis=0), np.sum((diagonal[..., None] - diagonal[..., None, :]) ** 2, axis=0) / 4


def rate_bounds(rates: Array, variance: Array, factor: float) -> tuple[Array, Array]:
    """Bound rates in decreasing order (..., n), from σ² (..., n, n), at ``factor`` standard errors.

    >>> low, high = rate_bounds(np.array([100.0, 0.0]), np.ones((2, 2)), 2)
    >>> low.round(1).tolist(), high.round(1).tolist()
    ([98.0, -2.0], [102.0, 2.0])
    """
    low = -_upper_bounds(-rates[..., ::-1], variance[..., ::-1, ::-1], factor)[..., ::-1]
    return low, _upper_bounds(rates, variance, factor)


def _upper_bounds(rates: Array, variance: Array, factor: float) -> Array:
    gaps = abs(rates[..., :, None] - rates[..., None, :])
    pushes = variance / np.maximum(gaps, _LEAST_GAP * np.sqrt(variance) + 1e-300)
    from_above, from_below = np.tril(pushes, -1), np.triu(pushes, 1)
    own = np.diagonal(variance, axis1=-2, axis2=-1)
    # The samples allow for errors that a device may not have, such as the gauge's, so no push ever narrows a bound.
    shift = np.sum(2 * from_above - from_below, axis=-1).clip(min=0)
    stein = shift + factor * np.sqrt(own + np.sum(4 * from_above**2 + from_below**2 / 2, axis=-1))
    weyl = 2 * np.sqrt(np.tril(variance, -1).sum(axis=-1)) + factor * np.sqrt(own)
    # What bounds a rate from above also bounds those below it.
    return np.minimum.accumulate(rates + np.minimum(stein, weyl), axis=-1)
