"""Whether the device changed between jobs, and its numbers in each."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from qlt.arrays import Array
from qlt.device.findings.quantities import Quantities
from qlt.device.fitting.features import NO_TERMS
from qlt.device.fitting.marginal import MarginalLikelihood
from qlt.device.fitting.posterior import Fit
from qlt.device.fitting.prior import fluctuating
from qlt.device.fitting.scatter import rough_size, size_of
from qlt.device.fitting.search import Selected
from qlt.device.fitting.selection import typical_wander, wander_evidence
from qlt.device.fitting.solver import ROUGH, refine_robustly
from qlt.device.model.arrangement import Arrangement
from qlt.device.model.dataset import Dataset
from qlt.device.model.likelihood import Prediction
from qlt.device.model.repeats import homogeneity
from qlt.device.model.terms import find
from qlt.device.results import Drift, JobNumbers, MarkovianFit, QubitNumbers
from qlt.estimates import Estimate, lifetime, normal_estimate
from qlt.wording import listed, p_value_text

_LEVEL = 0.05
_SHARES = {"scatter": 0.35, "trend": 0.1, "counts": 0.1}
"""These shares of the level go to any change of a number, a steady trend in one, and any change of repeated circuits.
They add up to less than 1, since few shots make each test a little optimistic."""
_FREE = 10.0
"""Each job's numbers may differ from the mean by this many times the typical wander, which is to say freely."""
_IN_ORDER = 0.4
"""From this correlation of a shot's wait with its job's place on, the jobs follow the waits. Two passes that each go
through the waits in order have 0.5."""
_MIXED = 0.2
"""The jobs hold the same mix of waits if less than this share of the waits' variance lies between them."""
_NAMES = {"relaxation": "T1", "dephasing": "the pure dephasing", "detuning": "the detuning", "drive": "the drive"}


def measure_drift(rows: Arrangement, selected: Selected, known: MarkovianFit) -> tuple[Drift, Array]:
    """Test for drift between jobs, and return the finding with the variance that drift adds to each term.

    Numbers that are NaN in ``known`` stay so.
    """
    device = selected.fit.device
    variance = np.zeros(len(device.terms))
    if not (groups := rows.groups):
        return Drift(), variance
    jobs, data = [job for job in rows.jobs if job.waits], _by_job(rows, selected)
    in_order, mixed = _order_of_jobs(data)
    fit, columns = _fit_by_job(selected, _without_wander(selected.fit, data) if mixed else data)
    marginal, (repeats, _) = MarginalLikelihood.around(fit, NO_TERMS, columns), homogeneity(data)
    if np.isnan(repeats) and not columns.any():
        return Drift(statement="Drift was not tested, since no two jobs measure the same number."), variance
    tests, smooth = {"the counts of repeated circuits": np.fmin(repeats, 1) / _SHARES["counts"]}, set()
    for column in np.flatnonzero(columns).tolist():
        term = device.terms[device.wandering[column]]
        name = f"{_NAMES[term.kind]}{' under pulses' * int(device.under_pulses[column])} of qubit {term.qubits[0] + 1}"
        information, score, typical = wander_evidence(marginal, column, fit.hypothesis)
        gain, freedom = marginal.score_test(marginal.wander_of(column), fit.hypothesis)
        ramp = np.linspace(-1, 1, len(score))
        trend = chdtrc(1, (ramp @ score) ** 2 / max(float(ramp @ information @ ramp), 1e-300)) if freedom else 1
        scatter = chdtrc(freedom, gain) if freedom else 1
        tests[name] = min(
            tests.get(name, 1), columns.sum() * min(scatter / _SHARES["scatter"], trend / _SHARES["trend"])
        )
        if tests[name] < _LEVEL:
            measuring = fit.prior.fluctuates[:, column]
            alike = mixed or _order_of_jobs(data.cells(measuring[data.groups]))[1]
            if alike and data is not selected.fit.data:
                variance[device.wandering[column]] += size_of(information, score, typical).rms ** 2 / len(score)
            times = data.group_times[measuring]
            if not alike and (freedom < 3 or rough_size(information, score, typical, times)[0].chances[0] > _LEVEL):
                smooth.add(name)
    changed = [name for name, p_value in tests.items() if p_value < _LEVEL]
    p_value = float(min(1, *tests.values()))
    names = [[job for job in jobs if groups[job.name] == group] for group in range(data.group_count)]
    entries = tuple(
        JobNumbers(" to ".join(dict.fromkeys((own[0].name, own[-1].name))), own[0].timestamp, *numbers)
        for own, numbers in zip(names, _numbers_by_job(fit, known), strict=True)
    )
    return Drift(*_conclusion(changed, smooth, p_value, len(jobs)), p_value, entries, in_order, mixed), variance


def _conclusion(changed: list[str], smooth: set[str], p_value: float, jobs: int) -> tuple[str, str]:
    if not changed:
        return "not_detected", f"No drift was detected between the {jobs} jobs."
    if set(changed) <= smooth:
        return "undetermined", (
            f"The jobs differ in {listed(changed)} ({p_value_text(p_value)}). But they follow the waits in order, so"
            " this may be drift or a generator that changes with the wait. Two or more shuffled passes would settle it."
        )
    changed = changed[1:] if len(changed) > 1 and changed[0].startswith("the counts") else changed
    return "detected", (
        f"The device drifted: {listed(changed)} changed between the {jobs} jobs ({p_value_text(p_value)})."
        " The numbers of the whole run are means over the jobs."
    )


def _by_job(rows: Arrangement, selected: Selected) -> Dataset:
    if (whole := selected.fit.data).by_job:
        return whole
    data = replace(rows.jobs_apart, pulse_length=whole.pulse_length, pulse_error=whole.pulse_error)
    return data.cells(_places(data, whole) >= 0)


def _places(data: Dataset, whole: Dataset) -> Array:
    """Return for each cell the one of the pooled dataset that holds it, or −1 if that was set aside."""
    keys = [list(zip(each.calibrating, each.sweeps, each.times, strict=True)) for each in (whole, data)]
    places = {key: cell for cell, key in enumerate(keys[0])}
    return np.array([places.get(key, -1) for key in keys[1]])


def _without_wander(whole: Fit, data: Dataset) -> Dataset:
    """Subtract from the frequencies the wander that all jobs share at each wait.

    Jobs that hold slightly different waits would show that as drift.
    """
    if whole.data.by_job or data.resolved is not None or not whole.device.wander.any():
        return data
    by_wait = replace(data, groups=whole.data.groups[_places(data, whole.data)])
    steady = replace(whole.device, wander=0 * whole.device.wander)
    shared = Prediction(whole.device, by_wait).probabilities - Prediction(steady, by_wait).probabilities
    frequencies = data.frequencies - shared
    frequencies = np.where(data.normal[:, None, None, None], frequencies, frequencies.clip(min=0)) * (data.shots > 0)
    return replace(data, frequencies=frequencies / frequencies.sum(axis=-1, keepdims=True).clip(min=1e-300))


def _fit_by_job(selected: Selected, data: Dataset) -> tuple[Fit, Array]:
    """Refit with numbers of its own for each job, and mark the wandering terms that two or more jobs measure."""
    old, hypothesis = selected.fit.device, selected.fit.hypothesis
    columns = hypothesis.present[old.wandering] & [old.terms[index].kind in _NAMES for index in old.wandering]
    columns &= fluctuating(old, data).sum(axis=0) > 1
    sizes = _FREE * columns * [typical_wander(old, column, data.span) for column in range(len(columns))]
    if selected.fit.data.by_job:
        device, sizes = old, np.maximum(sizes, hypothesis.wander_sizes * _FREE * columns)
    else:
        device = replace(old, wander=np.zeros((data.group_count, len(columns))))
    start = Fit.start(device, replace(hypothesis, wander_sizes=sizes, dispersion=1.0), data)
    return refine_robustly(start, ROUGH / 10), columns


def _order_of_jobs(data: Dataset) -> tuple[bool, bool]:
    """Tell whether the jobs follow the waits, and whether they all hold the same mix of them."""
    waits = data.cells(~data.calibrating)
    ranks, weights = np.searchsorted(data.waits, waits.times, side="right"), waits.shots.sum(axis=(1, 2, 3))
    ranks = ranks - np.average(ranks, weights=weights)
    between = np.sum(waits.by_group(weights * ranks) ** 2 / waits.by_group(weights).clip(min=1))
    places, spread = waits.groups - np.average(waits.groups, weights=weights), weights @ ranks**2
    in_order = (weights @ (ranks * places)) ** 2 > _IN_ORDER**2 * spread * (weights @ places**2)
    return bool(in_order), bool(between <= _MIXED * spread)


def _numbers_by_job(fit: Fit, known: MarkovianFit) -> list[tuple[QubitNumbers, Estimate]]:
    """Return each job's T1, T2 and detuning, and its echo's T2. NaN for a number that the job did not measure."""
    assert known.t2_echo is not None and known.echoed is not None
    device, data, quantities, numbers = fit.device, fit.data, Quantities(fit), []
    functions, qubits = quantities.functions, range(device.qubits)
    fringes, pulsed = (data.by_group((data.sees_coherence & cells).T) > 0 for cells in (data.free, data.bodies > 0))
    everywhere = np.ones_like(fringes)
    relaxation, frequency = quantities.lifted(functions.relaxation), quantities.lifted(functions.detunings)
    envelopes = [[quantities.envelope(qubit, echo) for qubit in qubits] for echo in (False, True)]
    for group, where in enumerate(device.index["wander"]):
        shifts = np.bincount(device.wandering, device.wander[group], len(device.terms))
        met = replace(device, values=device.values + shifts)
        ramsey, echoes = (np.array([replace(each, device=met).rate(data.span)[0] for each in own]) for own in envelopes)
        rows = (
            (relaxation, known.t1, "relaxation", everywhere),
            (ramsey, known.t2, "dephasing", fringes | device.driven),
            (frequency, known.detunings, "detuning", everywhere),
            (echoes, known.t2_echo, "dephasing", pulsed & known.echoed),
        )
        estimates: list[Estimate] = []
        for weights, whole, kind, shown in rows:
            full = weights.copy()
            full[:, where] = weights[:, device.wandering] * fit.prior.fluctuates[group]
            std, widths = fit.std(full), full[:, where] ** 2 @ fit.prior.width[where] ** 2
            own = device.wandering == np.array([[find(device.terms, kind, qubit)] for qubit in qubits])
            measured = (own & fit.prior.fluctuates[group]).any(axis=1) & shown[group]
            alone = (own & (fit.prior.fluctuates.sum(axis=0) == 1) & fit.prior.fluctuates[group]).any(axis=1)
            unknown = np.isnan(whole.value) | ~measured | ((std**2 > widths / 2) & (widths > 0) & ~alone)
            estimates.append(normal_estimate(np.where(unknown, np.nan, full @ device.vector), std))
        t1, t2, detunings, echo = estimates
        numbers.append((QubitNumbers(lifetime(t1), lifetime(t2), detunings), lifetime(echo)))
    return numbers
