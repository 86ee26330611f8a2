"""Where no constant model fits: the error of a wait as its measured map has it."""

import numpy as np

from qlt.algebra.channels import nearest_unitary
from qlt.arrays import Array
from qlt.counts.sequences import PulseSequence
from qlt.counts.table import time_index
from qlt.errors import QltError
from qlt.estimates import NORMAL_95, Estimate
from qlt.notices import Notice
from qlt.predictions.gates import Intent
from qlt.predictions.infidelity import ideal_map
from qlt.predictions.learned import NO_CONSTANT_MODEL, Learned
from qlt.predictions.pieces import RECALIBRATION
from qlt.predictions.results import UNKNOWN, ErrorBudget, GateComparison
from qlt.wording import list_times

FROM_THE_MAP: str = Notice("no_constant_model", f"This is the measured map's own error, since {NO_CONSTANT_MODEL}.")


def measured_map(learned: Learned, duration: float, sequence: PulseSequence) -> Estimate:
    """Return the PTM of that wait, with its elements' intervals if the analysis has them."""
    analysis, refusal = learned.analysis, f"{NO_CONSTANT_MODEL}, so only a measured map can tell the error"
    if analysis is None:
        raise QltError(f"{refusal}: give what qlt.analyze returns, and a wait that was measured")
    maps = analysis.maps
    usable = np.asarray(maps.determined, dtype=bool) & ~np.isin(maps.times, learned.fit.broken_times)
    if not usable.any() or learned.fit.circuit is not None:
        raise QltError(f"{refusal}, and these counts determine none of a wait alone")
    if not sequence.free or (row := time_index(maps.times, duration)) is None or not usable[row]:
        raise QltError(f"{refusal}: choose a free wait among {list_times(maps.times[usable])}")
    return Estimate.bare(maps.ptm[row]) if analysis.map_elements is None else analysis.map_elements[row]


def measured_budget(
    learned: Learned, duration: float, sequence: PulseSequence, intent: Intent, guessed: bool
) -> ErrorBudget:
    """A map tells what a perfect recalibration would leave, but not the causes of that."""
    ptm, target = measured_map(learned, duration, sequence), ideal_map(sequence, duration, intent.hamiltonian)
    total, incoherent = _infidelity(ptm, target), _infidelity(ptm, nearest_unitary(ptm.value))
    coherent, dim = _coherent_part(ptm, float(total.value - incoherent.value)), 2**learned.qubits
    per_gate = total.scaled(dim / (dim + 1)) if duration == intent.period else UNKNOWN
    return ErrorBudget(
        float(duration),
        learned.time_unit,
        total,
        {"incoherent errors": incoherent, "coherent errors": coherent},
        {"incoherent errors": (), "coherent errors": (RECALIBRATION,)},
        {RECALIBRATION: incoherent},
        GateComparison(intent.name, guessed, per_gate, UNKNOWN, UNKNOWN) if intent.name else None,
        (FROM_THE_MAP, *intent.warnings),
    )


def _infidelity(ptm: Estimate, target: Array) -> Estimate:
    """The elements share the errors of SPAM, so their intervals are added, and not their variances."""
    value, centre = (1 - np.vdot(target, each) / len(target) for each in (ptm.value, (ptm.low + ptm.high) / 2))
    reach = np.vdot(abs(target), ptm.high - ptm.low) / (2 * len(target))
    return _interval(value, centre - reach, centre + reach)


def _coherent_part(ptm: Estimate, value: float) -> Estimate:
    """A turn by a small angle moves the PTM by the root of twice d² times its infidelity, in the Frobenius norm."""
    size, error = np.sqrt(max(value, 0)), NORMAL_95 * np.linalg.norm(ptm.std) / np.sqrt(2 * len(ptm.value))
    return _interval(value, np.maximum(size - error, 0) ** 2, (size + error) ** 2)


def _interval(value: float, low: float, high: float) -> Estimate:
    low, high = np.minimum(np.clip(low, 0, 1), value), np.maximum(np.clip(high, 0, 1), value)
    return Estimate(*np.array([value, (high - low) / (2 * NORMAL_95), low, high]))[()]
