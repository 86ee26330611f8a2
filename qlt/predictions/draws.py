"""Intervals for any function of the generator, from draws within its errors. The first draw is the fit itself."""

import numpy as np

from qlt.algebra.lindblad import build_generator, split_generator
from qlt.algebra.pauli import qubits_of
from qlt.arrays import Array
from qlt.estimates import Estimate

_DRAWS = {1: 2000, 2: 600, 3: 160, 4: 40}
"""By the number of qubits, each of which makes a draw far dearer. Forty are the fewest that span 95%."""


def drawn(generator: Array, errors: Array | None, turning: bool) -> Array:
    """Rates may come out negative, since clipping them would bias their sums.

    If the qubits are ``turning``, an error across the axis only tilts it. Taken as a straight step, the large errors
    of the gauge would also lengthen the turn, whose angle is known far better.
    """
    if errors is None:
        return generator[None]
    normal = np.random.default_rng(0).standard_normal((_DRAWS[qubits_of(generator)] // 2, len(errors)))
    normal /= np.sqrt(np.mean(normal**2, axis=0))
    generators = generator + np.tensordot(np.vstack([np.zeros(len(errors)), normal, -normal]), errors, axes=1)
    terms = split_generator(generators)[0]
    if turning and terms[0].any():
        sizes = np.linalg.norm(terms, axis=1)
        generators += build_generator(terms * (terms @ terms[0] / (sizes * sizes[0]) - 1)[:, None])
    return generators


def may_be_zero(draws: Array) -> bool:
    """Of a vector. No draw of its length or its square is zero, so their intervals cannot tell."""
    flat = draws.reshape(len(draws), -1)
    return bool(np.linalg.norm(flat[0]) <= np.quantile(np.linalg.norm(flat - flat[0], axis=1), 0.95))


def summarized(draws: Array, least: float = -np.inf, also: Array | float | None = None) -> Estimate:
    """The interval reaches down to that of ``also``, the same number without the terms that may be zero."""
    if len(draws) == 1:
        return Estimate.bare(np.asarray(draws[0]))[()]
    low, high = np.quantile(draws[1:], [0.025, 0.975], method="weibull")
    low = low if also is None else min(low, np.quantile(also, 0.025, method="weibull"))
    return Estimate(*np.array([draws[0], draws[1:].std(), min(max(low, least), draws[0]), max(high, draws[0])]))[()]
