"""The main test of CP-divisibility: is any window's Kossakowski matrix more negative than noise can make it?

The statistic of a window is the distance of its whitened matrix from the positive ones. That distance can only shrink
when a positive matrix is added, so the hardest null is zero. The null used here keeps only what stands clear of the
noise, less the noise's reach. The windows are compared by their largest standardized statistic (Westfall and Young),
in the gauge that makes it smallest.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp

from qlt.algebra.channels import hermitian_function, inverse_root
from qlt.arrays import Array
from qlt.estimators.gauge import GaugeRange
from qlt.estimators.series import MapSeries
from qlt.inference.windows import Windows
from qlt.progress import progress_bar
from qlt.seeds import random_stream

_FIRST_ROUND = 100
_ENOUGH_EXCEEDANCES = 20
"""Sampling stops once this many null samples beat the data (Besag and Clifford): the p-value is then not small."""


@dataclass(frozen=True)
class NegativityTest:
    p_value: float
    intervals: list[tuple[float, float]]
    """The shortest windows that fail on their own."""
    negative_rate: float
    detectable_rate: float
    detectable_interval: tuple[float, float]


class _Statistic:
    def __init__(self, series: MapSeries, windows: Windows, pilot: Array) -> None:
        self.windows, self._ptm = windows, series.ptm
        self._steps = windows.steps(series.ptm)
        self._chunk = max(1, 200_000 // (len(windows.ranges) * series.ptm.shape[-1] ** 2))
        squares = (np.sum(noise @ noise, axis=0) for noise in map(self._noise, self._split(pilot)))
        square = reduce(np.add, squares) / len(pilot)
        size = np.trace(square, axis1=1, axis2=2).real[:, None, None] / square.shape[-1]
        # Noise of the form A^½ Z A^½ has the mean square A Tr(A)/n. A floor keeps its quietest directions in bounds.
        self.whitener = inverse_root((square + 0.02 * size * np.eye(square.shape[-1])) / np.sqrt(size))
        tops = [np.linalg.eigvalsh(self._whiten(self._noise(part)))[..., -1] for part in self._split(pilot)]
        self.reach = np.mean(np.concatenate(tops), axis=0) + 2 * np.std(np.concatenate(tops), axis=0)
        """How far noise can lift an eigenvalue, (W,)."""

    def matrices(self, gauge: Array) -> Array:
        return self._whiten(self.windows.kossakowski(self._steps, gauge))

    def observed(self, gauge: Array) -> Array:
        return _distance(self.matrices(gauge))

    def null(self, centre: Array, errors: Array) -> Array:
        """(m, W), for errors of the maps (m, T, d², d²)."""
        return np.concatenate([_distance(centre + self._whiten(self._noise(part))) for part in self._split(errors)])

    def _noise(self, errors: Array) -> Array:
        return self.windows.kossakowski(self.windows.steps(self._ptm + errors) - self._steps)

    def _whiten(self, matrices: Array) -> Array:
        return self.whitener @ matrices @ self.whitener

    def _split(self, errors: Array) -> list[Array]:
        return np.array_split(errors, -(-len(errors) // self._chunk))


def _distance(matrices: Array) -> Array:
    """The Frobenius distance from the positive matrices; inside them, minus the distance from their boundary."""
    values = np.linalg.eigvalsh(matrices)
    return np.linalg.norm(values.clip(max=0), axis=-1) - values[..., 0].clip(min=0)


def assess_negativity(
    series: MapSeries, windows: Windows, pilot: Array, samples: int, seed: int, level: float
) -> NegativityTest:
    """``pilot`` holds errors of the maps, which set the whitening. At most ``samples`` more make the null."""
    statistic, allowed = _Statistic(series, windows, pilot), series.noise.calibration.gauge
    gauge = _best_gauge(
        lambda gauge: np.log1p(np.sum(statistic.observed(gauge).clip(min=0) ** 2)), 0 * allowed.low, allowed
    )
    centre = hermitian_function(
        statistic.matrices(gauge), lambda values: (values - statistic.reach[:, None]).clip(min=0)
    )
    with progress_bar("verdict", samples) as bar:

        def draw(first: int, count: int) -> Array:
            size, parts = series.noise.batch_size(), []
            for start in range(first, first + count, size):
                errors = series.noise.draw(random_stream(seed, "verdict", start), min(size, first + count - start))
                parts.append(statistic.null(centre, errors))
                bar.update(len(errors))
            return np.concatenate(parts)

        null = draw(0, min(samples, _FIRST_ROUND))
        mean, spread = null.mean(axis=0), null.std(axis=0, ddof=1)
        gauge = _best_gauge(
            lambda gauge: logsumexp(20 * (statistic.observed(gauge) - mean) / spread) / 20, gauge, allowed
        )
        observed = statistic.observed(gauge)
        scores, largest = _standardized(observed, null)
        while len(null) < samples and np.sum(largest >= scores.max()) < _ENOUGH_EXCEEDANCES:
            null = np.vstack([null, draw(len(null), min(_FIRST_ROUND, samples - len(null)))])
            scores, largest = _standardized(observed, null)
    adjusted = (1 + np.sum(largest[:, None] >= scores, axis=0)) / (1 + len(largest))
    matrices = statistic.matrices(gauge)
    detectable = _detectable_rates(statistic, mean, spread, np.quantile(largest, 1 - level))
    failing = np.flatnonzero(adjusted <= level).tolist()
    return NegativityTest(
        float(adjusted.min()),
        _shortest(windows.ranges[failing]),
        min((_negative_rate(statistic, matrices[w], w, mean[w]) for w in failing), default=0),
        float(detectable.max()),
        tuple(windows.ranges[detectable.argmax()].tolist()),
    )


def _standardized(observed: Array, null: Array) -> tuple[Array, Array]:
    """The data's score in each window, (W,), and each null sample's largest, (m,).

    The data help to set the scale, as every sample does. Otherwise they would stand out more than a sample can.
    """
    both = np.vstack([observed, null])
    scores = (both - both.mean(axis=0)) / both.std(axis=0)
    return scores[0], scores[1:].max(axis=1)


def _best_gauge(score: Callable[[Array], float], start: Array, allowed: GaugeRange) -> Array:
    """The minimum within the allowed range. On precise data it lies in a narrow valley, hence the tiny differences."""
    width = allowed.high - allowed.low
    bounds = list(zip(allowed.low / width, allowed.high / width, strict=True))
    options: Any = {"maxiter": 60, "eps": 1e-7, "ftol": 1e-4, "gtol": 1e-2}

    def scaled(point: Array) -> float:
        return score(width * point)

    return width * minimize(scaled, start / width, method="L-BFGS-B", bounds=bounds, options=options).x


def _shortest(ranges: Array) -> list[tuple[float, float]]:
    """Those that hold no other: a long window says only that divisibility fails somewhere within it."""
    holds = (ranges[:, None, 0] <= ranges[:, 0]) & (ranges[:, 1] <= ranges[:, None, 1])
    return [(float(first), float(last)) for first, last in ranges[holds.sum(axis=1) == 1]]


def _negative_rate(statistic: _Statistic, matrix: Array, window: int, null_mean: float) -> float:
    """The mean rate along the window's most significant direction, less the part that picking it from noise adds."""
    values, vectors = np.linalg.eigh(matrix)
    rate = values[0] / np.sum(abs(statistic.whitener[window] @ vectors[:, 0]) ** 2)
    return float(rate * np.sqrt(max(0, 1 - (max(null_mean, 0) / max(float(_distance(matrix)), 1e-300)) ** 2)))


def _detectable_rates(statistic: _Statistic, mean: Array, spread: Array, critical: float) -> Array:
    """For each window, the one negative rate, in a direction of average noise, that is found nine times in ten."""
    floor = mean.clip(min=0)
    needed = np.sqrt((floor + (critical + 1.5) * spread) ** 2 - floor**2)
    return -needed / np.mean(np.sum(abs(statistic.whitener) ** 2, axis=-1), axis=-1)
