"""The analysis of rows that the tomography cannot take: pulsed waits, voltages, virtual detunings and level 2."""

from collections.abc import Iterator

import numpy as np

from qlt.counts.readings import COUNTS
from qlt.counts.table import Counts
from qlt.estimates import Convergence
from qlt.estimators.results import Maps, Spam
from qlt.inference.intervals.terms import generator_terms
from qlt.inference.reconstruction import Reconstruction
from qlt.notices import Notice
from qlt.wording import listed

NO_FREE_WAITS = Notice(
    "no_free_waits",
    "The maps, the generator and the verdict need free waits, and these counts have pulses in every wait.",
)


def about_readings(counts: Counts) -> Iterator[str]:
    """Return what the maps, the generator and the verdict make of rows that no table of counts holds."""
    if kinds := sorted({each.kind for each in counts.readings} - {COUNTS}):
        yield Notice(
            "device_model_only",
            f"The maps, the generator and the verdict need counts. Only the device model takes the {listed(kinds)}.",
        )
    if any(each.kind == COUNTS and each.detunings is not None and each.detunings.any() for each in counts.readings):
        yield Notice(
            "device_model_only",
            "Only the device model takes the rows with a virtual detuning, which it takes out of the frequency.",
        )


def without_maps(counts: Counts, spam: Spam) -> Reconstruction:
    """Return the three stages, of which the second and the third hold no time."""
    none, matrices = np.empty(0), np.empty((0, *(4**counts.qubits,) * 2))
    maps = Maps(none, matrices, none, none, none, none, none.astype(int), none.astype(bool))
    return Reconstruction(spam, maps, none, matrices, (), none, generator_terms(matrices, (), 0)[0], Convergence())
