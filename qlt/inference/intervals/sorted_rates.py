"""Intervals for the sorted eigenvalues of a noisy Kossakowski matrix.

Noise pushes eigenvalues apart: ten equal rates come out as ten different ones, the lowest well below the truth. A
bootstrap around the estimate starts from a spectrum that is already spread, and so sees too little of this bias.
"""

import numpy as np
from scipy.optimize import isotonic_regression

from qlt.arrays import Array, dagger

_ROUNDS = 6
"""A fixed number is part of the estimator: where the rates are equal, more would only pack them further."""
_CAUTION = 1.15
"""The spread of the noise in one data set varies. Undoing a little more than its mean covers equal rates.
Tuned; experiments/studies/held_out.py measures the coverage that it gives."""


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
