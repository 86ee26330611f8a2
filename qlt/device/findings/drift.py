"""Whether the device changed between jobs, and its numbers in each."""

from dataclasses import replace
from itertools import compress

import numpy as np
from scipy.special import chdtrc

from qlt.arrays import Array
from qlt.counts.jobs import CALIBRATION
from qlt.counts.table import Counts
from qlt.device.findings.quantities import Quantities
from qlt.device.fitting.fit import Selected
from qlt.device.fitting.scatter import dispersions, rough_size, size_of
from qlt.device.fitting.selection import Options, typical_wander
from qlt.device.fitting.solver import ROUGH, Fit, refine
from qlt.device.model.likelihood import Prediction
from qlt.device.model.observations import Observations
from qlt.device.results import Drift, JobNumbers, QubitNumbers
from qlt.estimates import Estimate, lifetime, normal_estimate
from qlt.wording import listed, p_value_text

_LEVEL = 0.05
_SHARES = {"scatter": 0.35, "trend": 0.1, "counts": 0.1}
"""Of the level: for any change of a number, a steady trend in one, and any change of repeated circuits' counts. They
add up to less than 1, since few shots make each test a little optimistic."""
_MOST_GROUPS = {1: 100, 2: 40, 3: 6, 4: 2}
"""Beyond this, jobs that follow one another are taken together."""
_FREE = 10.0
"""Each job's numbers may differ from the mean by this many times the typical wander, which is to say freely."""
_IN_ORDER = 0.4
"""From this correlation of a shot's wait with its job's place on, the jobs follow the waits. Two passes that each go
through the waits in order have 0.5."""
_MIXED = 0.2
"""The jobs hold the same mix of waits if less than this share of the waits' variance lies between them."""
_NAMES = {"relaxation": "T1", "dephasing": "the pure dephasing", "detuning": "the detuning", "drive": "the drive"}


def measure_drift(counts: Counts, selected: Selected, known: QubitNumbers) -> tuple[Drift, Array]:
    """The finding, and the variance that drift adds to each term. Numbers that are NaN in ``known`` stay so."""
    device = selected.fit.device
    variance = np.zeros(len(device.terms))
    waiting = np.array([(job.settings[:, 0] != CALIBRATION).any() for job in counts.jobs], dtype=bool)
    jobs = list(compress(counts.jobs, waiting))
    if len(jobs) < 2:
        return Drift(), variance
    timed = np.cumsum(waiting).clip(min=1) - 1
    groups = timed * min(len(jobs), _MOST_GROUPS[counts.qubits]) // len(jobs)
    data = Observations.by_job(counts, groups)
    data = data.cells(data.calibrating | ~np.isin(data.times, selected.broken_times))
    in_order, mixed = _arrangement(data)
    fit, columns = _fit_by_job(selected, _without_wander(selected.fit, data) if mixed else data)
    options = Options.around(fit, np.zeros(0, dtype=int), columns)
    tests, smooth = {"the counts of repeated circuits": _homogeneity(data) / _SHARES["counts"]}, set()
    for column in np.flatnonzero(columns).tolist():
        term = device.terms[device.wandering[column]]
        name = f"{_NAMES[term.kind]} of qubit {term.qubits[0] + 1}"
        information, score, typical = options.wander_evidence(column, fit.hypothesis)
        gain, freedom = options.gain(fit.device.index["wander"][:, column], fit.hypothesis)
        ramp = np.linspace(-1, 1, len(score))
        trend = chdtrc(1, (ramp @ score) ** 2 / max(float(ramp @ information @ ramp), 1e-300)) if freedom else 1
        scatter = chdtrc(freedom, gain) if freedom else 1
        tests[name] = min(
            tests.get(name, 1), columns.sum() * min(scatter / _SHARES["scatter"], trend / _SHARES["trend"])
        )
        if tests[name] < _LEVEL:
            variance[device.wandering[column]] = (
                0 if not mixed else size_of(information, score, typical).rms ** 2 / len(score)
            )
            if not mixed and (
                freedom < 3 or rough_size(information, score, typical, data.group_times)[0].chances[0] > _LEVEL
            ):
                smooth.add(name)
    changed = [name for name, p_value in tests.items() if p_value < _LEVEL]
    p_value = float(min(1, *tests.values()))
    names = [list(compress(jobs, groups[waiting] == group)) for group in range(data.group_count)]
    entries = tuple(
        JobNumbers(" to ".join(dict.fromkeys((own[0].name, own[-1].name))), own[0].timestamp, numbers)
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


def _without_wander(whole: Fit, data: Observations) -> Observations:
    """Less what all jobs share at each wait, such as a decay that is not exponential. Jobs that hold slightly different
    waits would show that as drift."""
    if not whole.device.wander.any():
        return data
    cells = np.searchsorted(whole.data.times, data.times, side="right") - 1
    by_wait = replace(data, groups=whole.data.groups[cells])
    steady = replace(whole.device, wander=0 * whole.device.wander)
    shared = Prediction(whole.device, by_wait).probabilities - Prediction(steady, by_wait).probabilities
    frequencies = (data.frequencies - shared).clip(min=0) * (data.shots > 0)
    return replace(data, frequencies=frequencies / frequencies.sum(axis=-1, keepdims=True).clip(min=1e-300))


def _fit_by_job(selected: Selected, data: Observations) -> tuple[Fit, Array]:
    old, hypothesis = selected.fit.device, selected.fit.hypothesis
    columns = hypothesis.present[old.wandering] & [old.terms[index].kind in _NAMES for index in old.wandering]
    sizes = _FREE * columns * [typical_wander(old, column, data.span) for column in range(len(columns))]
    device = replace(old, wander=np.zeros((data.group_count, len(columns))))
    hypothesis = replace(hypothesis, wander_sizes=sizes, dispersion=np.ones(data.group_count))
    fit = refine(Fit.start(device, hypothesis, data), ROUGH / 10)
    if (dispersion := dispersions(fit.misfits)).max() > 1:
        fit = refine(fit.under(replace(hypothesis, dispersion=dispersion)), ROUGH / 10)
    return fit, columns


def _arrangement(data: Observations) -> tuple[bool, bool]:
    """Whether the jobs follow the waits, and whether they all hold the same mix of them."""
    waits = data.cells(~data.calibrating)
    ranks, weights = np.searchsorted(data.waits, waits.times, side="right"), waits.shots.sum(axis=(1, 2, 3))
    ranks = ranks - np.average(ranks, weights=weights)
    between = np.sum(waits.by_group(weights * ranks) ** 2 / waits.by_group(weights).clip(min=1))
    places, spread = waits.groups - np.average(waits.groups, weights=weights), weights @ ranks**2
    in_order = (weights @ (ranks * places)) ** 2 > _IN_ORDER**2 * spread * (weights @ places**2)
    return bool(in_order), bool(between <= _MIXED * spread)


def _homogeneity(data: Observations) -> float:
    """The p-value of Pearson's test that each circuit gave the same in every job. It needs no model."""
    cell, row, basis = np.nonzero(data.shots[..., 0])
    waits = data.wait_numbers
    circuit = np.unique(
        (waits[cell] * 6**data.qubits + data.preparations[cell, row]) * 3**data.qubits + basis, return_inverse=True
    )[1]
    shots, frequencies = data.shots[cell, row, basis], data.frequencies[cell, row, basis]
    pooled = np.array([np.bincount(circuit, column) for column in (shots * frequencies).T]).T
    totals = pooled.sum(axis=1, keepdims=True)
    chi2 = np.sum(
        shots * (frequencies - (pooled / totals)[circuit]) ** 2 * (totals / pooled.clip(min=1))[circuit], axis=1
    )
    # The mean under shuffling is exact for any number of shots (Haldane).
    freedom = (np.bincount(circuit) - 1) @ (np.count_nonzero(pooled, axis=1) - 1)
    return float(chdtrc(freedom, chi2 @ (1 - 1 / totals[circuit, 0]))) if freedom else 1.0


def _numbers_by_job(fit: Fit, known: QubitNumbers) -> list[QubitNumbers]:
    device, functions, numbers = fit.device, Quantities(fit).functions, []
    for where in device.index["wander"]:
        estimates: list[Estimate] = []
        for weights, whole in (
            (functions.relaxation, known.t1),
            (functions.decoherence, known.t2),
            (functions.detunings, known.detunings),
        ):
            full = np.zeros((len(weights), len(device.vector)))
            full[:, device.index["terms"]], full[:, where] = weights, weights[:, device.wandering]
            own = full[:, fit.prior.free]
            variance = np.sum(own @ fit.covariance * own, axis=1)
            unknown = np.isnan(whole.value) | (variance > full[:, where] ** 2 @ fit.hypothesis.wander_sizes**2 / 2)
            estimates.append(normal_estimate(np.where(unknown, np.nan, full @ device.vector), np.sqrt(variance)))
        numbers.append(QubitNumbers(lifetime(estimates[0]), lifetime(estimates[1]), estimates[2]))
    return numbers
