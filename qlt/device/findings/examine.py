"""``fit_device``: from counts to the device model, its drift, and what its qubits show of memory."""

import logging
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.linalg import LinAlgError

from qlt.arrays import Array
from qlt.counts.readings import LEVEL_2
from qlt.counts.table import Counts
from qlt.device.findings.causes import Explanation, explanations, with_hidden_systems
from qlt.device.findings.cautions import cautions
from qlt.device.findings.curves import fitted_curves, silent_curves
from qlt.device.findings.draws import posterior_of
from qlt.device.findings.drift import measure_drift
from qlt.device.findings.held_out import held_out
from qlt.device.findings.lab_numbers import lab_numbers
from qlt.device.findings.leakage import leakage_remarks, level_2_remarks, third_level
from qlt.device.findings.quantities import Quantities
from qlt.device.findings.readiness import beyond_the_settings, dead_readouts
from qlt.device.findings.remarks import early_remarks, left_out, remarks
from qlt.device.findings.revivals import Revival, revivals
from qlt.device.findings.silence import are_silent, without_silent_numbers
from qlt.device.findings.wander import WanderFindings
from qlt.device.fitting.posterior import Fit
from qlt.device.fitting.search import Selected, select_device
from qlt.device.fitting.signals import idles, qubit_signals
from qlt.device.model.arrangement import Arrangement
from qlt.device.model.dataset import Dataset
from qlt.device.model.observations import Observations
from qlt.device.model.space import MOST_LEAKY_QUBITS
from qlt.device.model.terms import DeviceModel
from qlt.device.results import Curve, Drift, MarkovianFit
from qlt.errors import QltError, require_type
from qlt.estimates import POOR_FIT, Misfit
from qlt.notices import Notice
from qlt.progress import counting
from qlt.threads import one_thread

log = logging.getLogger(__name__)

_DIVERGED = 0.2
"""A probability this far outside 0 to 1 is no device's."""
_HOPELESS = 1.5
"""A single wait whose χ² is this many times too large holds something else than a wait."""
_TOO_QUIET, _MOST_REFITS = 0.7, 3
"""A noise that was not given is corrected, so many times at most, while χ² is clearly below this share of its mean."""


@dataclass(frozen=True)
class DeviceFindings:
    fit: MarkovianFit | None
    warnings: tuple[str, ...] = ()
    drift: Drift = field(default_factory=Drift)
    explanations: tuple[Explanation, ...] = ()
    selected: Selected | None = None
    idling: tuple[int, ...] = ()
    """The qubits whose coherence and population can be read."""
    curves: tuple[Curve, ...] = ()

    @cached_property
    def revivals(self) -> tuple[Revival, ...]:
        if self.selected is None:
            return ()
        fit = self.selected.fit
        return tuple(each for qubit in self.idling for each in revivals(qubit_signals(fit, qubit), qubit))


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
    rows = Arrangement.of(counts)
    with counting("device model", "steps"):
        seen, findings = rows.seen, _examined(rows, model)
    if findings.fit and findings.selected and not findings.selected.fit.data.calibrating.any():
        findings = _without_silent_sweeps(findings, findings.fit)
    silent = (curve for sweep in seen.silent for curve in silent_curves(sweep))
    warnings = (*left_out(seen), *level_2_remarks(counts.readings), *findings.warnings)
    fit = findings.fit and replace(findings.fit, warnings=warnings)
    return replace(findings, fit=fit, warnings=warnings, curves=(*findings.curves, *silent))


def _without_silent_sweeps(findings: DeviceFindings, fit: MarkovianFit) -> DeviceFindings:
    """Only a calibration would tell a dead readout from a decay that is over."""
    if are_silent(findings.curves):
        return DeviceFindings(None, (_no_model("no sweep shows a signal"),), curves=findings.curves)
    return replace(findings, fit=without_silent_numbers(fit, findings.curves))


def _examined(rows: Arrangement, model: DeviceModel) -> DeviceFindings:
    counts, seen = rows.counts, rows.seen
    parts = [part.rows for part in seen.parts] if counts.readings else counts.by_sequence.values()
    if not any((part.times > 0).any() for part in parts) or (counts.qubits > MOST_LEAKY_QUBITS and _only_level_2(seen)):
        reason = "no sweep shows a signal" if seen.silent else "it needs counts after a wait of more than 0"
        return DeviceFindings(None, (_no_model(reason),))
    data = _as_played(rows.to_fit(), model)
    dead, unmeasured = dead_readouts(data), beyond_the_settings(data, model)
    for remark in early_remarks(dead, unmeasured):
        log.info("%s", remark)
    try:
        selected = select_device(data, model, dead)
        for _ in range(_MOST_REFITS):
            if (factor := _noise_factor(selected.fit, seen)) == 1:
                break
            rows = replace(rows, seen=rows.seen.with_noise_times(factor))
            selected = select_device(_as_played(rows.to_fit(), model), model, dead)
        if not (reason := _failure(selected.fit)):
            return _findings(rows, selected, dead, unmeasured)
    except LinAlgError as error:
        reason = f"its fit is singular ({error})"
    return DeviceFindings(None, (*early_remarks(dead, {}), _no_model(reason)))


def _no_model(reason: str) -> Notice:
    return Notice("no_device_model", f"There is no device model: {reason}.")


def _only_level_2(seen: Observations) -> bool:
    waits = [part.rows.preparations[part.rows.times > 0] for part in seen.parts]
    return bool(waits) and bool((np.vstack(waits) == LEVEL_2).any(axis=1).all())


def _noise_factor(fit: Fit, seen: Observations) -> float:
    """The factor on the variances that were only guessed. Too small ones need none: they show as excess scatter."""
    if not any(part.fitted_noise for part in seen.parts):
        return 1.0
    misfit = Misfit(*fit.misfits[fit.data.normal[fit.data.stratum_cells]].sum(axis=0))
    quiet = misfit.chi2 < _TOO_QUIET * misfit.mean and misfit.p_value > 1 - POOR_FIT and misfit.mean > 3
    return max(misfit.chi2 / (misfit.mean - 2), POOR_FIT) if quiet else 1.0


def _as_played(data: Dataset, model: DeviceModel) -> Dataset:
    length = data.pulse_length if model.pulse_length is None else model.pulse_length
    for sequence, cells in data.runs:
        pulses, longest = max(map(len, sequence.trains)), data.times[cells].max()
        if pulses * length > longest * (1 + 1e-9):
            raise QltError(
                f"pulse_length is {length:g}, so the {pulses} pulse(s) of {sequence.label} do not fit into its longest"
                f" wait of {longest:g}: give it in the time unit of the counts"
            )
    return replace(data, pulse_length=length, pulse_error=model.pulse_error)


def _failure(fit: Fit) -> str:
    """Why the fit is no result, or nothing."""
    measured = fit.at.probabilities[(fit.data.shots[..., 0] > 0) & ~fit.data.normal[:, None, None]]
    if not (np.isfinite(fit.covariance).all() and (abs(measured - 0.5) < 0.5 + _DIVERGED).all()):
        return "its fit diverged"
    if not fit.data.several_times and fit.misfit.dispersion > _HOPELESS:
        return "no constant generator fits this single wait, and a circuit before it cannot be told from the wait"
    return ""


def _findings(rows: Arrangement, selected: Selected, dead: Array, unmeasured: dict[str, Array]) -> DeviceFindings:
    data, wander, causes = selected.fit.data, WanderFindings.of(selected), explanations(selected)
    fit = lab_numbers(selected, Quantities(selected.fit), wander, dead, unmeasured)
    drift, variance = measure_drift(rows, selected, fit)
    if variance.any():
        fit = lab_numbers(selected, Quantities(selected.fit, variance), wander, dead, unmeasured)
    fit = with_hidden_systems(fit, tuple(each.cause for each in causes))
    leakage, level_2 = third_level(Quantities(selected.fit), selected.leak_signals)
    fit = replace(fit, leakage=leakage, third_level=level_2)
    warnings = (
        *[Notice("drift", drift.statement)] * (drift.result == "detected"),
        *leakage_remarks(leakage, level_2, selected.fit),
        *remarks(fit, selected, wander, dead, unmeasured),
        *cautions(fit, selected, drift, rows.counts.time_unit),
    )
    idling = tuple(qubit for qubit in np.flatnonzero(~dead).tolist() if idles(selected.fit, qubit))
    posterior, swept = posterior_of(selected, variance, wander.smooth_chi2), data.qubits == 1 and data.lone_sweeps
    fit = replace(fit, time_unit=rows.counts.time_unit, posterior=posterior, held_out=held_out(selected.fit))
    curves = tuple(fitted_curves(selected.fit, rows.sweep_jobs(data))) if swept else ()
    return DeviceFindings(fit, warnings, drift, causes, selected, idling, curves)
