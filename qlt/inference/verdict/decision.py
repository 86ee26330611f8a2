"""The verdict on CP-divisibility: one p-value from all the tests, and whether drift could be behind it."""

import math
from dataclasses import replace

import numpy as np

from qlt.arrays import Array
from qlt.counts.table import Counts
from qlt.device.findings.examine import DeviceFindings, examine_device
from qlt.device.results import MarkovianFit
from qlt.errors import require_integer, require_type
from qlt.estimators.maps.series import MapSeries
from qlt.estimators.stopping import report_convergence, shortfalls
from qlt.inference.groundwork import sound_series
from qlt.inference.results import Verdict
from qlt.inference.verdict.evidence import LEVEL, NEGATIVITY_SHARE, Evidence, GeneralTests
from qlt.inference.verdict.statement import Circumstances, beside_the_test, state
from qlt.inference.verdict.wander import MapWander, find_wander
from qlt.threads import one_thread
from qlt.wording import list_times

_FEWEST_SAMPLES = math.ceil(1 / (LEVEL * NEGATIVITY_SHARE)) - 1
"""From this many samples on, the null reaches the level without leaning on its tail by more than a factor of two."""
_LARGEST_BLIND_SPOT = 0.5
"""A test that would miss a revival of half the whole trace distance has not looked for one."""
_LEAST_COVERED = 0.25
"""Nor has the full test looked, if it covers less than this share of the range."""
_ENOUGH_WAITS = 10
"""With fewer, what is rough cannot be told from what is smooth."""
_ORDINARY_WANDER = 0.35
"""A decay rate's wander is ordinary up to this share. Transmons show 10 to 20%, which a dozen waits may put at 30%."""
_LEAKS = "The device model finds leakage to level 2. This test counts that as 1, so its return can look like memory."
_UNSURE = "So this verdict may be wrong."

SKIPPED = Verdict(
    "undetermined",
    "Memory was not tested, because resampling is off. Ask for bootstrap samples to get a verdict.",
    missing=("resampling (bootstrap samples)",),
)


@one_thread
def check_divisibility(counts: Counts, seed: int = 0, samples: int | None = None) -> Verdict:
    """Test whether a completely positive map leads from each measured time to the next, at the 5% level.

    ``samples`` bounds the size of the null distribution.
    """
    require_type("counts", counts, Counts)
    require_integer("seed", seed, 0)
    require_samples(samples)
    if len(counts.times) < 2 and not (counts.pulsed or counts.readings):
        return _undetermined(("a second time",))
    device = examine_device(counts)
    if len(counts.times) < 2:
        return for_lack_of_free_waits(counts, device.fit)
    return judge(sound_series(counts, device.fit, seed), counts.time_unit, seed, samples, device)


def for_lack_of_free_waits(counts: Counts, fit: MarkovianFit | None) -> Verdict:
    """Return the verdict on counts with pulsed rows or readings, but without the two free waits that the test needs."""
    missing = "a second free wait" if len(counts.times) else "free waits, without pulses"
    if counts.readings and not len(counts.times):
        missing = "counts of qubit states after free waits, without a virtual detuning"
    return with_device(_undetermined((missing,)), fit, counts.time_unit)


def require_samples(samples: int | None) -> None:
    if samples is not None:
        require_integer("the verdict's samples (fewer cannot reach the 5% level)", samples, _FEWEST_SAMPLES)


def judge(
    series: MapSeries, time_unit: str | None, seed: int, samples: int | None, device: DeviceFindings | None = None
) -> Verdict:
    """Return the verdict. It has no warnings, so its statement names any solver behind it that stopped short."""
    with shortfalls() as short:
        report_convergence("SPAM fit", series.noise.calibration.spam.convergence)
        verdict = _judge(series, device or DeviceFindings(None), time_unit, seed, samples)
    unconverged = dict.fromkeys((*series.warnings, *short.warnings))
    verdict = replace(verdict, statement=" ".join([verdict.statement, *unconverged, *[_UNSURE] * bool(unconverged)]))
    return with_device(verdict, device.fit if device else None, time_unit)


def with_device(verdict: Verdict, fit: MarkovianFit | None, time_unit: str | None) -> Verdict:
    """Add to the verdict the memory that the device model holds, which stands beside the test whatever its result."""
    if fit is None:
        return verdict
    verdict = replace(verdict, causes=fit.hidden_systems, correlated_noise=tuple(each.qubit for each in fit.spectra))
    leaks = [_LEAKS] * bool(fit.third_level and fit.third_level.channels)
    return replace(verdict, statement=" ".join([verdict.statement, *beside_the_test(verdict, time_unit), *leaks]))


def _judge(series: MapSeries, device: DeviceFindings, unit: str | None, seed: int, samples: int | None) -> Verdict:
    if len(series.times) < 2:
        return _undetermined(("a second time",))
    tests = GeneralTests(series, seed, samples)
    wander = find_wander(series, device.selected.fit.device if device.selected else None)

    def evidence_with(allowed: MapWander, steady: bool) -> Evidence:
        general = tests.negativity(allowed, sensitivity=not steady), tests.distances(allowed)
        return Evidence(*general, device.revivals, device.explanations, steady)

    evidence, suspicion = evidence_with(wander, steady=False), None
    sizes = [size.quantile(0.5) for size in wander.sizes] + [
        max(each.wander, each.shown_wander) for each in device.revivals
    ]
    few = len(series.times) < _ENOUGH_WAITS
    if evidence.p_value > LEVEL and (few or max(sizes, default=0) > _ORDINARY_WANDER):
        steady = evidence_with(MapWander.absent(series), steady=True)
        if steady.p_value <= LEVEL:
            # What jobs that each held all the waits agree on is no drift.
            settled = device.drift.waits_mixed and device.drift.result == "not_detected"
            evidence, suspicion = (steady, None) if settled else (evidence, steady)
    ranges = None if tests.windows is None else tests.windows.ranges
    tested = () if ranges is None else _merged([(first, last) for first, last in ranges.tolist()])
    verdict = replace(_conclude(evidence), missing=_missing(series, ranges), tested=tested)
    if suspicion:
        verdict = replace(verdict, result="undetermined")
    elif verdict.result == "not_detected" and _is_blind(evidence, tested, series.times):
        looked = evidence.distances or evidence.signals
        return replace(_undetermined((*verdict.missing, *["more shots"] * bool(looked))), tested=tested)
    uncalibrated = series.noise.calibration.spam.origin == "ideal"
    circumstances = Circumstances(series.times, suspicion or evidence, wander, device.drift, few)
    return replace(verdict, statement=state(verdict, unit, uncalibrated, circumstances))


def _conclude(evidence: Evidence) -> Verdict:
    p_value, negativity, distances = evidence.p_value, evidence.negativity, evidence.distances
    if p_value > LEVEL:
        revival = evidence.detectable_revival
        verdict = Verdict("not_detected", "", p_value, detectable_revival=revival if np.isfinite(revival) else None)
        if negativity is None:
            return verdict
        return replace(
            verdict, detectable_rate=negativity.detectable_rate, detectable_interval=negativity.detectable_interval
        )
    found = list(negativity.intervals) if negativity else []
    rate = negativity.negative_rate if negativity and found else None
    # A revival is placed only by its ends, so it adds an interval only where a sharper test has none.
    for more in (distances.intervals if distances else [], [each.times for each in evidence.risen]):
        found += [(a, b) for a, b in more if not any(a < last and first < b for first, last in found)]
    rises = [min(1, each.values[1] - each.values[0]) for each in evidence.risen]
    size = (distances.revival if distances else None) or max(rises, default=None)
    return Verdict(
        "non_markovian",
        "",
        p_value,
        _merged(found),
        rate,
        size,
        causes=tuple(each.cause for each in evidence.explanations),
    )


def _is_blind(evidence: Evidence, tested: tuple[tuple[float, float], ...], times: Array) -> bool:
    covered = sum(last - first for first, last in tested) / np.ptp(times)
    return bool(covered < _LEAST_COVERED and evidence.detectable_revival > _LARGEST_BLIND_SPOT)


def _merged(intervals: list[tuple[float, float]]) -> tuple[tuple[float, float], ...]:
    merged: list[tuple[float, float]] = []
    for first, last in sorted(intervals):
        if merged and first <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(last, merged[-1][1]))
        else:
            merged.append((first, last))
    return tuple(merged)


def _missing(series: MapSeries, ranges: Array | None) -> tuple[str, ...]:
    """Return what keeps the sharper test from part of the data."""
    missing = list(series.all_gaps)
    if (sparse := series.usable & ~series.complete).any():
        missing.append(f"enough settings to determine the map at {list_times(series.times[sparse])}")
    starts = series.times[series.complete][:-1]
    if len(singular := starts if ranges is None else np.setdiff1d(starts, ranges[:, 0])):
        missing.append(f"a map that can be inverted within noise at {list_times(singular)}")
    return tuple(missing)


def _undetermined(missing: tuple[str, ...]) -> Verdict:
    return Verdict(
        "undetermined",
        f"These data cannot tell whether there is memory. Missing: {'; '.join(missing)}.",
        missing=missing,
    )
