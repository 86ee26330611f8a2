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
_REACH = 2.0
"""Rates within about this many of the noise's typical eigenvalues form a crowd."""
_HIDDEN_STEP, _CROWD_DOUBT = 2.2, 0.45
"""The size of a step that can hide within a crowd, and the doubt about its edges, in the noise of one element. Tuned
for the narrowest intervals that hold flat, sloping and stepped spectra; experiments/studies/coverage.py measures the
coverage that they give, on other seeds."""


def rate_bounds(
    kossakowski: Array, samples: Array, noise: Array, factor: float, smoothed: float = 0.0
) -> tuple[Array, Array]:
    """For the sorted rates of (n, n), from samples of them (M, n) and of the matrix's error (m, n, n).

    The bounds lie ``factor`` standard errors beyond both readings of the spectrum: that its gaps are real, and that
    noise made them. A step between two levels can also hide in the noise. It would put the rates above it higher
    than the first reading, and those below it lower than the second.

    ``smoothed`` is the share of the error's variance that smoothing causes. That part draws the estimate's rates
    together, where noise pushes them apart, so its repulsion in the samples counts with the opposite sign.
    """
    value = np.linalg.eigvalsh(kossakowski)[::-1]
    packed, scatter = unrepelled_rates(kossakowski, noise)
    apart = value - (1 - 2 * smoothed) * (samples.mean(axis=0) - value)
    element = np.sqrt(np.mean(abs(noise) ** 2))
    above, below = _neighbours(value, _REACH * element * np.sqrt(len(value)))
    half = np.hypot(factor * np.maximum(samples.std(axis=0), scatter), _CROWD_DOUBT * element * np.sqrt(above + below))
    # A step needs rates on both of its sides, so a rate that stands alone gets no more than its standard errors.
    wide = np.hypot(half, _HIDDEN_STEP * element * np.sqrt(above * below / (above + below + 1)))
    return np.min([value, apart - half, packed - wide], axis=0), np.max([value, apart + wide, packed + half], axis=0)


def _neighbours(rates: Array, reach: float) -> tuple[Array, Array]:
    """How many of the rates, in decreasing order, lie near each: above it, and below it."""
    near = np.exp(-((rates[:, None] - rates) ** 2) / max(2 * reach**2, 1e-200))
    return np.tril(near, -1).sum(axis=1), np.triu(near, 1).sum(axis=1)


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
