"""A series of CPTP maps, for a subset of the settings that is too sparse for unprojected ones.

Near the fewest settings that determine a map, least squares amplifies the noise until no map can be inverted, while
positivity still pins the map down. Projection biases the rates upward, so this is a last resort, and never reaches the
verdict.
"""

from dataclasses import replace

import numpy as np

from qlt.arrays import Array
from qlt.counts.table import Counts
from qlt.estimators.maps import fit_maps
from qlt.estimators.series import SINGULAR, MapSeries, determinant_noise, pooled_variance
from qlt.seeds import random_stream

_SPARSE = 2 / 3
"""The share of the settings below which they count as a subset."""


def lean_on_positivity(series: MapSeries, cptp: Array, seed: int) -> MapSeries:
    """The series of the maps ``cptp``, (T, d², d²), if it has over twice as many invertible ones; else ``series``."""
    measured = np.mean([design.shots > 0 for design in series.noise.designs])
    needed = 2 * _invertible(series)
    if measured > _SPARSE or series.usable.sum() <= max(needed, 1):
        return series
    errors = _refit(series, cptp, seed) - cptp
    noise = replace(series.noise, ptm=cptp, projection_errors=errors)
    projected = replace(series, noise=noise, variance=pooled_variance(errors[None]))
    return projected if _invertible(projected) > needed else series


def _invertible(series: MapSeries) -> int:
    return int(np.sum(series.usable & (determinant_noise(series.ptm, series.variance) <= SINGULAR)))


def _refit(series: MapSeries, cptp: Array, seed: int) -> Array:
    """One parametric bootstrap sample, whose many elements show the size of the fit's error and of its bias."""
    spam, rng = series.noise.calibration.spam, random_stream(seed, "projected maps")
    tables = []
    for design, ptm in zip(series.noise.designs, cptp, strict=True):
        probabilities = spam.probabilities(ptm).clip(min=0)
        shots = np.ceil(design.shots / series.noise.dispersion).astype(int)
        tables.append(rng.multinomial(shots, probabilities / probabilities.sum(axis=-1, keepdims=True)))
    return fit_maps(Counts(series.times, np.array(tables)), replace(spam, errors=None)).ptm
