"""The verdict on CP-divisibility: two tests, one p-value, and what it means in plain words."""

import math
from dataclasses import replace

import numpy as np

from qlt.algebra.pauli import qubits_of
from qlt.arrays import Array
from qlt.counts.table import Counts
from qlt.errors import require_integer, require_type
from qlt.estimators.maps.series import MapSeries, fit_series
from qlt.estimators.spam.fit import calibrate
from qlt.estimators.stopping import report_convergence, shortfalls
from qlt.inference.results import Verdict
from qlt.inference.verdict.negativity import NegativityTest, assess_negativity
from qlt.inference.verdict.revival import RevivalTest, assess_plane_revival, assess_revival
from qlt.inference.verdict.statement import state
from qlt.inference.verdict.windows import find_windows
from qlt.seeds import random_stream
from qlt.threads import one_thread
from qlt.wording import list_times

LEVEL = 0.05
_NEGATIVITY_SHARE, _REVIVAL_SHARE = 0.6, 0.1
"""Of the level, where both tests can be made (a weighted Bonferroni correction). The rest is a margin: the null is
drawn around estimated probabilities, and where these are near 0 or 1 it gives up to 1.4 times its nominal alarms.
experiments/studies/held_out.py measures the level that results."""
_SAMPLES = {1: 999, 2: 999, 3: 299, 4: 49}
"""Of the null, by qubits, as far as their cost allows. Any number from ``_FEWEST_SAMPLES`` on keeps the level."""
_FEWEST_SAMPLES = math.ceil(1 / (LEVEL * _NEGATIVITY_SHARE)) - 1
"""The smallest p-value of m samples is 1/(m + 1)."""
_PILOT = {1: 100, 2: 48, 3: 24, 4: 12}
"""Draws that give the noise its scale. Fewer cost power and not level, as the revival test takes Student's t."""
_LARGEST_BLIND_SPOT = 0.5
"""A test that would miss a revival of half the whole trace distance has not looked for one."""
_UNSURE = "So this verdict may be wrong."

SKIPPED = Verdict(
    "undetermined",
    "Memory was not tested, because resampling is off. Ask for bootstrap samples to get a verdict.",
    missing=("resampling (bootstrap samples)",),
)


@one_thread
def check_divisibility(counts: Counts, seed: int = 0, samples: int | None = None) -> Verdict:
    """Test whether a completely positive map leads from each measured time to the next, at the 5% level.

    ``samples`` bounds the size of the null distribution, and with it how small the p-value can be.
    """
    require_type("counts", counts, Counts)
    require_integer("seed", seed, 0)
    require_samples(samples)
    if len(counts.times) < 2:
        return _undetermined(("a second time",))
    return judge(fit_series(counts, calibrate(counts, seed=seed), None, seed), counts.time_unit, seed, samples)


def require_samples(samples: int | None) -> None:
    if samples is not None:
        require_integer("the verdict's samples (fewer cannot reach the 5% level)", samples, _FEWEST_SAMPLES)


def judge(series: MapSeries, time_unit: str | None, seed: int, samples: int | None) -> Verdict:
    """A verdict has no warnings, so its statement names any solver behind it that stopped short."""
    with shortfalls() as short:
        report_convergence("SPAM fit", series.noise.calibration.spam.convergence)
        verdict = _judge(series, time_unit, seed, samples)
    doubts = dict.fromkeys((*series.warnings, *short.warnings))
    return replace(verdict, statement=" ".join([verdict.statement, *doubts, *[_UNSURE] * bool(doubts)]))


def _judge(series: MapSeries, time_unit: str | None, seed: int, samples: int | None) -> Verdict:
    if len(series.times) < 2:
        return _undetermined(("a second time",))
    qubits, complete = qubits_of(series.ptm), series.select(series.complete)
    pilot = series.noise.draw(random_stream(seed, "verdict pilot"), _PILOT[qubits])
    windows = find_windows(complete) if len(complete.times) > 1 else None
    share = _REVIVAL_SHARE if windows else 1.0
    revival = assess_revival(series, pilot, LEVEL * share)
    negativity, samples = None, samples or _SAMPLES[qubits]
    if windows:
        level = LEVEL * _NEGATIVITY_SHARE
        negativity = assess_negativity(complete, windows, pilot[:, series.complete], samples, seed, level)
    missing = _missing(series, None if windows is None else windows.ranges)
    if revival is None:
        # A plane can prove a revival, but one that it does not show may lie along the third axis.
        revival = assess_plane_revival(series, pilot, LEVEL)
        if revival is None or revival.p_value > LEVEL:
            return _undetermined(missing)
    p_value = min(1.0, revival.p_value / share, negativity.p_value / _NEGATIVITY_SHARE if negativity else 1)
    if p_value > LEVEL and not negativity and revival.detectable_revival > _LARGEST_BLIND_SPOT:
        return _undetermined((*missing, "more shots"))
    verdict = _combine(p_value, negativity, revival, missing)
    return replace(verdict, statement=state(verdict, time_unit, series.noise.calibration.spam.origin == "ideal"))


def _combine(
    p_value: float, negativity: NegativityTest | None, revival: RevivalTest, missing: tuple[str, ...]
) -> Verdict:
    if p_value > LEVEL:
        verdict = Verdict("not_detected", "", p_value, missing=missing, detectable_revival=revival.detectable_revival)
        if negativity is None:
            return verdict
        return replace(
            verdict, detectable_rate=negativity.detectable_rate, detectable_interval=negativity.detectable_interval
        )
    found = negativity.intervals if negativity else []
    # A revival is placed only by its ends, so it adds an interval only where the sharper test has none.
    alone = [(a, b) for a, b in revival.intervals if not any(a < last and first < b for first, last in found)]
    rate = negativity.negative_rate if negativity and found else None
    return Verdict("non_markovian", "", p_value, _merged(found + alone), rate, revival.revival or None, missing=missing)


def _merged(intervals: list[tuple[float, float]]) -> tuple[tuple[float, float], ...]:
    merged: list[tuple[float, float]] = []
    for first, last in sorted(intervals):
        if merged and first <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(last, merged[-1][1]))
        else:
            merged.append((first, last))
    return tuple(merged)


def _missing(series: MapSeries, ranges: Array | None) -> tuple[str, ...]:
    """What keeps the sharper test from part of the data."""
    missing = list(dict.fromkeys(gap for gaps in series.gaps for gap in gaps))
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
