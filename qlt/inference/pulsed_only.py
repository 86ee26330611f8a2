"""The analysis of counts that have pulses in every wait: SPAM and the device model, but no maps and no generator."""

import numpy as np

from qlt.counts.table import Counts
from qlt.estimates import Convergence
from qlt.estimators.results import Maps, Spam
from qlt.inference.intervals.terms import generator_terms
from qlt.inference.reconstruction import Reconstruction

NO_FREE_WAITS = "The maps, the generator and the verdict need free waits, and these counts have pulses in every wait."


def without_maps(counts: Counts, spam: Spam) -> Reconstruction:
    """The three stages, of which the second and the third hold no time."""
    none, matrices = np.empty(0), np.empty((0, *(4**counts.qubits,) * 2))
    maps = Maps(none, matrices, none, none, none, none, none.astype(int), none.astype(bool))
    return Reconstruction(spam, maps, none, matrices, (), none, generator_terms(matrices, (), 0)[0], Convergence())
