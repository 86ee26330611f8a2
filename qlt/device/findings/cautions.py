"""Warnings on what a number rests on: a decay that was hardly seen, an unphysical rate, or a sweep's own flaw."""

from collections.abc import Iterator

import numpy as np

from qlt.arrays import Array
from qlt.device.fitting.hidden import DISPERSIVE
from qlt.device.fitting.hypothesis import NEGATIVE_RATES
from qlt.device.fitting.search import Selected
from qlt.device.model.dataset import Dataset
from qlt.device.results import Drift, MarkovianFit
from qlt.estimates import Estimate
from qlt.notices import Notice
from qlt.wording import listed

_FAR_T2, _FAR_T1 = 3.0, 8.0
"""A lifetime is far out if it is so many times the last wait. Beyond the first, a Gaussian decay would differ from the
exponential by a factor of two. Beyond the second, a readout that worsens by a percentage point moves T1 by 15% or
more."""
_READOUT_DRIFT = 0.01
"""The change of a readout error that the warning quotes."""


def cautions(fit: MarkovianFit, selected: Selected, drift: Drift, unit: str | None) -> Iterator[str]:
    data = selected.fit.data
    if not selected.fit.device.driven:
        yield from _far_t2(fit, data)
        yield from _far_t1(fit, data, drift)
    if any(len(feature.unbounded(selected.fit.device)) for feature in selected.fit.hypothesis.features):
        yield Notice("unphysical_rate", _unphysical(fit, NEGATIVE_RATES in selected.fit.hypothesis.features))
    offsets = [f"{sweep.offset.value:.3g} {unit or ''}".strip() for sweep in fit.sweeps if sweep.offset]
    if offsets:
        yield Notice(
            "time_offset",
            f"The numbers allow for a time offset of {listed(offsets)} in each wait, as pulses or ramps add.",
        )
    if any(sweep.contrast_change for sweep in fit.sweeps):
        # The two errors of a readout change by half of the loss of contrast, less and plus half of the bias.
        change = abs(selected.fit.device.contrast[:, :, 1]).sum(axis=-1).max() / 2
        yield Notice(
            "readout_drift",
            f"A readout error drifts by about {change:.1%} in order of wait. The numbers allow for a steady drift,"
            " which looks much like a decay. Shuffled passes would remove it.",
        )
    beating = {each.qubit for each in fit.hidden_systems if each.kind == DISPERSIVE}
    if unsure := [str(qubit) for qubit in sorted(beating) if not data.sees_population[qubit - 1].any()]:
        yield Notice(
            "dispersive_or_exchange",
            f"The beats of qubit {listed(unsure)} are read as dispersive. A defect that exchanges energy beats alike,"
            " and only a T1 sweep tells the two apart.",
        )


def _last_waits(data: Dataset, cells: Array) -> Array:
    return np.max(data.times * cells, axis=1)


def _beyond(times: Estimate, last: Array, factor: float) -> list[int]:
    return np.flatnonzero(np.isfinite(times.value) & (times.value > factor * last) & (last > 0)).tolist()


def _far_t2(fit: MarkovianFit, data: Dataset) -> Iterator[str]:
    assert fit.t2_echo is not None and fit.echoed is not None
    for name, times, cells in (("T2", fit.t2, data.free), ("The echo's T2", fit.t2_echo, data.bodies > 0)):
        last = _last_waits(data, data.sees_coherence & cells)
        if far := [qubit for qubit in _beyond(times, last, _FAR_T2) if name == "T2" or fit.echoed[qubit]]:
            which = listed([f"qubit {qubit + 1} ({times.value[qubit] / last[qubit]:.0f} times)" for qubit in far])
            yield Notice(
                "t2_beyond_waits",
                f"{name} lies far beyond the last wait for {which}, so it depends on the shape of the decay: slow noise"
                " could make it much shorter. Add waits as long as T2.",
            )


def _far_t1(fit: MarkovianFit, data: Dataset, drift: Drift) -> Iterator[str]:
    last = _last_waits(data, data.sees_population)
    if drift.in_order_of_wait is not False and (far := _beyond(fit.t1, last, _FAR_T1)):
        seen = (last / fit.t1.value)[far].min()
        yield Notice(
            "t1_beyond_waits",
            f"Little of the decay was seen for T1 of qubit {listed([str(qubit + 1) for qubit in far])}. A readout error"
            f" that drifted by {_READOUT_DRIFT:.0%} in order of wait would move 1/T1 by up to"
            f" {2 * _READOUT_DRIFT / seen:.0%}. Add longer waits, or shuffle them.",
        )


def _unphysical(fit: MarkovianFit, any_rate: bool) -> str:
    if qubits := [str(qubit + 1) for qubit in np.flatnonzero(fit.t2.value > 2 * fit.t1.value)]:
        return (
            f"T2 of qubit {listed(qubits)} exceeds twice its T1, which no qubit can have at once. T1 probably changed"
            " between the sweeps. Each number is as its own rows give it."
        )
    if not any_rate:
        return (
            "The coherence lasts longer than the T1 sweep allows once the slow noise is taken out. T1 probably changed"
            " between the sweeps. Each number is as its own rows give it."
        )
    negative = [term.name for term in fit.terms if not term.coherent and term.estimate.value < 0]
    which = f" ({listed(negative)})" if negative else ""
    return f"Only a negative rate{which} explains the counts, and no steady device has one."
