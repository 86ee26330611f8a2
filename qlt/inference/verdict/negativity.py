"""The main test of CP-divisibility: is any window's Kossakowski matrix more negative than noise can make it?

The statistic of a window is the distance of its whitened matrix from the positive ones. That distance can only shrink
when a positive matrix is added, so the hardest null is zero. The null used here keeps only what stands clear of the
noise, less the noise's reach. The windows are compared by their largest standardized statistic
(Westfall and Young), in the gauge that makes it smallest.
"""

from contextlib import closing
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from qlt.arrays import Array
from qlt.estimators.maps.series import MapSeries
from qlt.estimators.spam.gauge import GaugeRange
from qlt.inference.resampling import batches
from qlt.inference.verdict.effect_size import POWER_DEVIATIONS, detectable_rate, negative_rate
from qlt.inference.verdict.wander import MapWander
from qlt.inference.verdict.window_statistic import WindowStatistic, best_gauge
from qlt.inference.verdict.windows import Windows
from qlt.seeds import random_stream

_ROUND = 25
"""So many null samples are drawn between two looks at whether to stop."""
_ENOUGH_EXCEEDANCES = 15
"""Sampling stops once this many null samples beat the data (Besag and Clifford): the p-value is then not small."""
_SCALE_SAMPLES = 50
"""So many samples give each window its scale to 10%, which the search for the gauge and the tail need."""
_TAIL_POWER = 4
"""Beyond the largest null sample, the chance of a score x is taken to fall as (1 + x)⁻⁴, far slower than normal."""
_DECIDED = 1e-4
"""Sampling also stops at this p-value."""
_SHARPNESS = 20
"""The gauge is chosen by a smooth maximum of this sharpness, which is within ln(windows)/20 deviations of the true
one."""
_SKEW_ALLOWANCE = 0.2
"""A distance scatters more once it is large, so its power needs so many deviations more than a normal statistic's."""


@dataclass(frozen=True)
class NegativityTest:
    p_value: float
    intervals: list[tuple[float, float]]
    """The shortest windows that fail on their own."""
    negative_rate: float
    detectable_rate: float
    detectable_interval: tuple[float, float]
    needed_trend: float = 0.0
    """By how much a decay rate would have to fall, in counts taken in order of wait, to feign every violation."""


def assess_negativity(
    series: MapSeries,
    windows: Windows,
    pilot: Array,
    samples: int,
    seed: int,
    level: float,
    wander: MapWander | None = None,
    sensitivity: bool = True,
) -> NegativityTest:
    """Test all windows. ``pilot`` holds errors of the maps, which set the whitening, and up to ``samples`` make the
    null.

    What could have been seen is NaN if something was, or if ``sensitivity`` is not asked for.
    """
    statistic, allowed = WindowStatistic(series, windows, pilot), series.noise.calibration.gauge
    gauge = best_gauge(
        lambda gauge: np.log1p(np.sum(statistic.observed(gauge).clip(min=0) ** 2)), 0 * allowed.low, allowed
    )
    centre, observed = statistic.centre(gauge), statistic.observed(gauge)
    null = np.zeros((0, len(observed)))
    with closing(batches("verdict", samples, series.noise.batch_size(), pause=_ROUND)) as pending:
        for numbers in pending:
            rng = random_stream(seed, "verdict", numbers.start)
            errors = series.noise.draw(rng, len(numbers))
            if wander and wander.sizes:
                errors += wander.draw(rng, series.ptm, len(numbers))
            null = np.vstack([null, statistic.null(centre, errors)])
            if len(null) % _ROUND and len(null) < samples:
                continue
            # A better gauge could only raise the p-value, so it is sought only while that is small.
            if len(null) == min(samples, _SCALE_SAMPLES) and not _is_clearly_null(observed, null):
                gauge = _least_significant_gauge(statistic, null, gauge, allowed)
                observed = statistic.observed(gauge)
            decided = len(null) >= _SCALE_SAMPLES and with_tail(observed, null).min() < _DECIDED
            if decided or _is_clearly_null(observed, null):
                break
    adjusted, mean = with_tail(observed, null), null.mean(axis=0)
    if failing := np.flatnonzero(adjusted <= level).tolist():
        matrices, (first, last) = statistic.matrices(gauge), windows.ranges[failing].T
        rates = np.array([negative_rate(statistic, matrices[w], w, mean[w]) for w in failing])
        intervals, trend = _shortest(windows.ranges[failing]), float(np.max(-rates * (last - first) / last))
        return NegativityTest(float(adjusted.min()), intervals, float(rates.min()), np.nan, (np.nan, np.nan), trend)
    if not sensitivity:
        return NegativityTest(float(adjusted.min()), [], 0, np.nan, (np.nan, np.nan))
    # One negative rate adds to the noise's distance in quadrature.
    score = np.quantile(_standardized(observed, null)[1], 1 - level) + POWER_DEVIATIONS + _SKEW_ALLOWANCE
    floor = mean.clip(min=0)
    needed = np.sqrt((floor + score * null.std(axis=0, ddof=1)) ** 2 - floor**2)
    detectable, window = detectable_rate(statistic, centre, needed, gauge, allowed)
    return NegativityTest(float(adjusted.min()), [], 0, detectable, tuple(windows.ranges[window].tolist()))


def _is_clearly_null(observed: Array, null: Array) -> bool:
    return bool(adjusted_p_values(observed, null).min() * (1 + len(null)) > _ENOUGH_EXCEEDANCES + 0.5)


def _least_significant_gauge(statistic: WindowStatistic, null: Array, start: Array, allowed: GaugeRange) -> Array:
    mean, spread = null.mean(axis=0), null.std(axis=0, ddof=1)
    return best_gauge(
        lambda gauge: logsumexp(_SHARPNESS * (statistic.observed(gauge) - mean) / spread) / _SHARPNESS, start, allowed
    )


def adjusted_p_values(observed: Array, null: Array) -> Array:
    """Return, for each window, how often any window of a null sample stands out as much: (W,) and (m, W) to (W,)."""
    scores, largest = _standardized(observed, null)
    return (1 + np.sum(largest[:, None] >= scores, axis=0)) / (1 + len(largest))


def with_tail(observed: Array, null: Array) -> Array:
    """Return ``adjusted_p_values``, continued beyond the largest null sample so that m samples can give less than
    1/m."""
    scores, largest = _standardized(observed, null)
    # This undoes each sample's own part in the scale, which bounds its score by √m.
    scores, top = (each / np.sqrt((1 - each**2 / len(null)).clip(min=1e-12)) for each in (scores, largest.max()))
    beyond = (1 + scores) / (1 + max(top, 0))
    return adjusted_p_values(observed, null) / beyond.clip(min=1) ** _TAIL_POWER


def _standardized(observed: Array, null: Array) -> tuple[Array, Array]:
    """Return the data's score in each window, (W,), and each null sample's largest, (m,).

    The data help to set the scale, as every sample does. Otherwise they would stand out more than a sample can.
    """
    both = np.vstack([observed, null])
    scores = (both - both.mean(axis=0)) / both.std(axis=0)
    return scores[0], scores[1:].max(axis=1)


def _shortest(ranges: Array) -> list[tuple[float, float]]:
    """Return the windows that hold no other: a long window says only that divisibility fails somewhere within it."""
    holds = (ranges[:, None, 0] <= ranges[:, 0]) & (ranges[:, 1] <= ranges[:, None, 1])
    return [(float(first), float(last)) for first, last in ranges[holds.sum(axis=1) == 1]]
