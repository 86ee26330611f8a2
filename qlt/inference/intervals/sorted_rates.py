"""Intervals for the sorted eigenvalues of a noisy Kossakowski matrix.

Noise pushes eigenvalues apart: ten equal rates come out as ten different ones, the lowest well below the truth. A
bootstrap around the estimate starts from a spectrum that is already spread, and so sees too little of this bias.
Noise also hides structure: four large rates and eleven zeros can come out just as fifteen equal rates would.
"""

import numpy as np
from scipy.optimize import isotonic_regression

from qlt.arrays import Array, dagger

_ROUNDS = 6
"""A fixed number is part of the estimator: where the rates are equal, more would only pack them further."""
_CAUTION = 1.15
"""The spread of the noise in one data set varies. Undoing a little more than its mean covers equal rates.
Tuned; experiments/studies/held_out.py measures the coverage that it gives."""
_HIDDEN_BELOW, _HIDDEN_ABOVE = 1.15, 0.4
"""Of the spread of a rate's neighbours, on either side. Real spectra hold a few large rates and many small ones, so a
rate within the crowd is more often below the crowd's mean than above. Tuned; experiments/studies/coverage.py measures
the coverage that they give, on other seeds."""


def rate_bounds(kossakowski: Array, samples: Array, noise: Array, factor: float) -> tuple[Array, Array]:
    """For the sorted rates of (n, n), from samples of them (M, n) and of the matrix's error (m, n, n).

    The bounds lie ``factor`` standard errors beyond both readings of the spectrum: that its gaps are real, and that
    noise made them. They also allow for any structure that is too fine for the noise to show.
    """
    value = np.linalg.eigvalsh(kossakowski)[::-1]
    (packed, scatter), apart = unrepelled_rates(kossakowski, noise), 2 * value - samples.mean(axis=0)
    half = factor * np.maximum(samples.std(axis=0), scatter)
    middle, crowd = (apart + packed) / 2, _crowd_spread(apart, noise)
    low = np.minimum(np.minimum(apart, packed) - half, middle - np.hypot(half, _HIDDEN_BELOW * crowd))
    high = np.maximum(apart + half, np.maximum(middle, packed) + np.hypot(half, _HIDDEN_ABOVE * crowd))
    return np.minimum(low, value), np.maximum(high, value)


def _crowd_spread(rates: Array, noise: Array) -> Array:
    """The RMS distance from each rate to those that lie within the noise's typical eigenvalue of it."""
    squares = (rates[:, None] - rates) ** 2
    near = np.exp(-squares / max(2 * len(rates) * float(np.mean(abs(noise) ** 2)), 1e-200))
    return np.sqrt(np.sum(near * squares, axis=1) / near.sum(axis=1))


def unrepelled_rates(kossakowski: Array, noise: Array) -> tuple[Array, Array]:
    """The closest-packed rates that noise would spread into the observed ones, and their scatter under it.

    From one matrix (n, n) and samples of its error (m, n, n), to two (n,) in decreasing order.
    """
    observed, vectors = np.linalg.eigh(kossakowski)
    turned, rates = dagger(vectors) @ noise @ vectors, observed
    for _ in range(_ROUNDS):
        spread = np.linalg.eigvalsh(np.diag(rates) + _CAUTION * turned)
        rates = isotonic_regression(rates + observed - spread.mean(axis=0)).x
    return rates[::-1], spread.std(axis=0)[::-1] / _CAUTION
