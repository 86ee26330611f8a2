"""How far each window's Kossakowski matrix is from the positive ones, in units of its noise."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from scipy.optimize import minimize

from qlt.algebra.channels import hermitian_function, inverse_root
from qlt.arrays import Array
from qlt.estimators.maps.series import MapSeries
from qlt.estimators.spam.gauge import GaugeRange
from qlt.estimators.stopping import lbfgs_convergence, report_convergence
from qlt.inference.verdict.windows import Windows
from qlt.threads import in_parallel

_MOST_STEPS = 60
_SEARCH = {"eps": 1e-7, "ftol": 1e-4, "gtol": 1e-2}
"""Scores are in deviations, so a hundredth is enough. On precise data the valley is narrow, hence the tiny step."""
_ELEMENTS_AT_ONCE = 200_000
_PARTS_KEPT = 8
"""So many parts of that size are kept. The noise of a larger pilot is computed twice, to save memory."""
_NOISE_FLOOR = 0.02
"""This share of the mean square bounds the quietest directions. The null is whitened alike, so the level is kept."""
_DRAWS_FOR_REACH = 24
"""At least so many draws, if the pilot has them, give the reach to a third of its deviation."""
_REACH_DEVIATIONS = 2
"""Noise lifts its top eigenvalue further in about 2% of the draws, and only then is the null too easy."""


class WindowStatistic:
    def __init__(self, series: MapSeries, windows: Windows, pilot: Array) -> None:
        self.windows, self._ptm = windows, series.ptm
        self.steps = windows.steps(series.ptm)
        self._chunk = max(1, _ELEMENTS_AT_ONCE // (len(windows.ranges) * series.ptm.shape[-1] ** 2))
        parts = self._split(pilot)
        kept = [self._noise(part) for part in parts] if len(parts) <= _PARTS_KEPT else []
        squares = (np.sum(noise @ noise, axis=0) for noise in kept or map(self._noise, parts))
        square = reduce(np.add, squares) / len(pilot)
        size = np.trace(square, axis1=1, axis2=2).real[:, None, None] / square.shape[-1]
        # Noise of the form A^½ Z A^½ has the mean square A Tr(A)/n.
        self.whitener = inverse_root((square + _NOISE_FLOOR * size * np.eye(square.shape[-1])) / np.sqrt(size))

        def top(index: int) -> Array:
            return np.linalg.eigvalsh(self._whiten(kept[index] if kept else self._noise(parts[index])))[..., -1]

        tops = in_parallel(top, range(-(-len(parts) * _DRAWS_FOR_REACH // max(len(pilot), _DRAWS_FOR_REACH))))
        self.reach = np.mean(np.concatenate(tops), axis=0) + _REACH_DEVIATIONS * np.std(np.concatenate(tops), axis=0)
        """How far noise can lift an eigenvalue, (W,)."""

    def matrices(self, gauge: Array) -> Array:
        return self._whiten(self.windows.kossakowski(self.steps, gauge))

    def observed(self, gauge: Array) -> Array:
        return distance_from_positive(self.matrices(gauge))

    def centre(self, gauge: Array) -> Array:
        """Return the null's centre: the positive part that noise cannot have made."""
        return hermitian_function(self.matrices(gauge), lambda values: (values - self.reach[:, None]).clip(min=0))

    def null(self, centre: Array, errors: Array) -> Array:
        """Return the statistics (m, W) under the null, for errors of the maps (m, T, d², d²)."""

        def distances(part: Array) -> Array:
            return distance_from_positive(centre + self._whiten(self._noise(part)))

        return np.concatenate(in_parallel(distances, self._split(errors)))

    def _noise(self, errors: Array) -> Array:
        return self.windows.kossakowski(self.windows.steps(self._ptm + errors) - self.steps)

    def _whiten(self, matrices: Array) -> Array:
        return self.whitener @ matrices @ self.whitener

    def _split(self, errors: Array) -> list[Array]:
        return np.array_split(errors, -(-len(errors) // self._chunk))


def distance_from_positive(matrices: Array) -> Array:
    """Return the Frobenius distance from the positive matrices; inside them, minus the distance from their boundary."""
    values = np.linalg.eigvalsh(matrices)
    return np.linalg.norm(values.clip(max=0), axis=-1) - values[..., 0].clip(min=0)


def best_gauge(score: Callable[[Array], float], start: Array, allowed: GaugeRange) -> Array:
    """Return the gauge within the allowed range that minimizes the score."""
    width = allowed.high - allowed.low
    bounds = list(zip(allowed.low / width, allowed.high / width, strict=True))
    options: Any = {"maxiter": _MOST_STEPS, **_SEARCH}

    def scaled(point: Array) -> float:
        return score(width * point)

    best = minimize(scaled, start / width, method="L-BFGS-B", bounds=bounds, options=options)
    report_convergence("verdict's search over the gauge", lbfgs_convergence(best))
    return width * best.x
