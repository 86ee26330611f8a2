"""``fit_device``: from counts to the device model, its drift, and what its qubits show of memory."""

import logging
from dataclasses import dataclass, field, replace

import numpy as np

from qlt.arrays import Array
from qlt.counts.table import GATES, Counts
from qlt.device.findings.causes import Explanation, explanations
from qlt.device.findings.drift import measure_drift
from qlt.device.findings.lab_numbers import lab_numbers
from qlt.device.findings.quantities import Quantities
from qlt.device.findings.readiness import beyond_the_settings, dead_readouts
from qlt.device.findings.remarks import early_remarks, remarks
from qlt.device.findings.revivals import Revival, revivals
from qlt.device.findings.wander import WanderFindings
from qlt.device.fitting.fit import Selected, select_device
from qlt.device.fitting.signals import idles, qubit_signals
from qlt.device.model.observations import Observations
from qlt.device.model.terms import DeviceModel
from qlt.device.results import Drift, MarkovianFit, QubitNumbers
from qlt.errors import QltError, require_type
from qlt.estimates import Misfit
from qlt.threads import one_thread

log = logging.getLogger(__name__)

_SUSPECT = 0.05
"""A qubit whose signal rises with this p-value against shot noise is searched for a hidden system."""
_HOPELESS = 1.5
"""A single wait whose χ² is this many times too large holds something else than a wait."""


@dataclass(frozen=True)
class DeviceFindings:
    fit: MarkovianFit | None
    warnings: tuple[str, ...] = ()
    drift: Drift = field(default_factory=Drift)
    revivals: tuple[Revival, ...] = ()
    explanations: tuple[Explanation, ...] = ()
    selected: Selected | None = None


@one_thread
def fit_device(counts: Counts, model: DeviceModel | None = None) -> MarkovianFit:
    """T1, T2, frequencies and couplings alone, as ``analyze`` gives them in ``markovian_fit``, and far sooner."""
    require_type("counts", counts, Counts)
    findings = examine_device(counts, model)
    if findings.fit is None:
        raise QltError(findings.warnings[-1])
    return findings.fit


def examine_device(counts: Counts, model: DeviceModel | None = None) -> DeviceFindings:
    require_type("model", model, DeviceModel | None, "a qlt.DeviceModel(...)")
    model = model or DeviceModel()
    if not (counts.times > 0).any():
        return DeviceFindings(None, ("There is no device model: it needs counts after a wait of more than 0.",))
    data = Observations.by_time(counts)
    dead, unmeasured = dead_readouts(data), beyond_the_settings(data, model)
    for remark in early_remarks(dead, unmeasured):
        log.info("%s", remark)
    selected = select_device(data, model, dead)
    if len(counts.times) == 1 and sum(selected.fit.misfits, Misfit()).dispersion > _HOPELESS:
        reason = "no constant generator fits this single wait, and a circuit before it cannot be told from the wait"
        return DeviceFindings(None, (*early_remarks(dead, {}), f"There is no device model: {reason}."))
    wander = WanderFindings.of(selected)
    rises, causes = _memory(selected, wander, dead, model.search)
    if causes:
        selected = causes[0].selected
        wander = WanderFindings.of(selected)
    gates = counts.time_unit == GATES
    fit = lab_numbers(selected, Quantities(selected.fit), wander, dead, unmeasured, gates)
    drift, variance = measure_drift(counts, selected, QubitNumbers(fit.t1, fit.t2, fit.detunings))
    if variance.any():
        fit = lab_numbers(selected, Quantities(selected.fit, variance), wander, dead, unmeasured, gates)
    warnings = (
        *[drift.statement] * (drift.result == "detected"),
        *remarks(fit, wander, dead, unmeasured, len(counts.times)),
    )
    fit = replace(fit, warnings=warnings, time_unit=counts.time_unit)
    return DeviceFindings(fit, warnings, drift, rises, causes, selected)


def _memory(
    selected: Selected, wander: WanderFindings, dead: Array, search: bool
) -> tuple[tuple[Revival, ...], tuple[Explanation, ...]]:
    rises: list[Revival] = []
    causes: list[Explanation] = []
    for qubit in np.flatnonzero(~dead).tolist():
        own = revivals(qubit_signals(selected.fit, qubit), qubit) if idles(selected.fit, qubit) else []
        rises += own
        # One qubit's hidden system can make another look restless, until it is in the model.
        best = causes[0].selected if causes else selected
        terms = (WanderFindings.of(best) if causes else wander).on(qubit).values()
        restless = best.fit.excess or any(each.size.certain or each.smooth_chi2 for each in terms)
        if search and (restless or any(each.steady_p_value < _SUSPECT for each in own)):
            causes += explanations(selected, qubit)
    return tuple(rises), tuple(sorted(causes, key=lambda each: -each.cause.evidence))
