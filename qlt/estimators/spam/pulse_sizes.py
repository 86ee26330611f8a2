"""How far off each qubit's pulses are. That size, which the data choose, is the prior for their single errors.

Turning all preparations one way and all bases the other changes no probability, but turns every map. So the errors
that show in the counts also tell how far the axes may be off unseen.
"""

import numpy as np

from qlt.arrays import Array
from qlt.counts.pulses import TYPICAL_PULSE_ERROR
from qlt.device.fitting.scatter import size_of

_SWEEPS = 2
_LEAST_INFORMATION = 0.1
"""In units of the typical error's precision."""
_LEAST_SHARE = 0.7
"""Of the size over all qubits. The counts show only three or four errors of each sort, which may be small by chance."""


def pulse_sizes(information: Array, pull: Array, fitted: Array, index: Array) -> Array:
    """The scatter of each qubit's angles and of its leans, from a fit with perfect pulses.

    ``information`` and ``pull`` are that fit's, ``fitted`` its entries, and ``index`` (n, 7, 2) those of the pulses.
    """
    own, count = index.ravel(), index.size
    information, score = _integrated_out(information, pull, own, fitted, np.zeros(len(fitted)))
    places, sizes = np.arange(count).reshape(index.shape), np.full(count, TYPICAL_PULSE_ERROR)
    for group in np.tile(places.swapaxes(1, 2).reshape(-1, index.shape[1]), (_SWEEPS, 1)):
        sizes[group] = 0
        others = np.flatnonzero(sizes)
        evidence = _integrated_out(information, score, group, others, sizes[others] ** -2.0)
        sizes[group] = size_of(*_well_measured(*evidence), TYPICAL_PULSE_ERROR).rms
    return np.maximum(sizes, _LEAST_SHARE * np.sqrt(np.mean(sizes**2))).reshape(index.shape)


def _well_measured(information: Array, score: Array) -> tuple[Array, Array]:
    """Where the counts say next to nothing, what is left of S and b are errors of the linearization."""
    values, vectors = np.linalg.eigh(information)
    kept = values * TYPICAL_PULSE_ERROR**2 > _LEAST_INFORMATION
    return np.diag(values * kept), score @ vectors * kept


def _integrated_out(information: Array, score: Array, own: Array, rest: Array, prior: Array) -> tuple[Array, Array]:
    """S and b of exp(b·u − u·S·u/2) on the entries ``own``, when the ``rest`` vary with that prior precision."""
    inner, cross = information[np.ix_(rest, rest)], information[np.ix_(rest, own)]
    followed = np.linalg.solve(inner + np.diag(prior + 1e-12 * inner.diagonal()), cross)
    return information[np.ix_(own, own)] - cross.T @ followed, score[own] - score[rest] @ followed
