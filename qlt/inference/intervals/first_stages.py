"""Intervals for what the first two stages give: the errors of SPAM, and the elements of the maps."""

import numpy as np

from qlt.algebra.gauge import gauge_scales
from qlt.algebra.pauli import from_pauli
from qlt.arrays import Array
from qlt.estimates import Estimate
from qlt.estimators.maps.series import MapSeries
from qlt.estimators.results import Maps
from qlt.estimators.spam.calibration import Calibration
from qlt.estimators.spam.model import qubit_errors
from qlt.inference.intervals.gauge_prior import draw_gauges
from qlt.inference.intervals.terms import coverage_factor
from qlt.seeds import random_stream

_SPAM_DRAWS, _MAP_DRAWS = 400, 100


def spam_intervals(calibration: Calibration, seed: int) -> Estimate:
    """Return the intervals of ``qubit_errors``, (n, 3).

    The gauge moves errors between state and readout, and mostly sets their width.
    """
    rng, spam, allowed = random_stream(seed, "spam intervals"), calibration.spam, calibration.gauge
    draws = spam.model.coordinates + calibration.draw_errors(rng, _SPAM_DRAWS)[0]
    gauges = draw_gauges(allowed, rng, _SPAM_DRAWS)
    scales = gauge_scales(gauges.clip(allowed.low, allowed.high))
    samples = qubit_errors(from_pauli(draws[:, 0] * scales), from_pauli(draws[:, 1:] / scales[:, None]))
    value, (low, high) = qubit_errors(spam.rho, spam.povm), np.quantile(samples, [0.025, 0.975], axis=0)
    std = np.sqrt(np.mean((samples - value) ** 2, axis=0))
    return Estimate(value, std, np.minimum(low, value), np.maximum(high, value))


def map_intervals(maps: Maps, series: MapSeries, seed: int) -> Estimate:
    """Return the intervals of the elements, (T, d², d²); NaN where one is not measured, or its time is not in
    ``series``.

    Positivity biases a CPTP map, so an interval lies around the unprojected element, and reaches to the reported one.
    """
    noise, rng, squares = series.noise, random_stream(seed, "map intervals"), np.zeros_like(series.ptm)
    for first in range(0, _MAP_DRAWS, size := noise.batch_size()):
        squares += np.sum(noise.draw(rng, min(size, _MAP_DRAWS - first)) ** 2, axis=0)
    variance = squares / _MAP_DRAWS + series.ptm**2 * _gauge_variance(noise.calibration, rng)
    measured, rows = (
        np.array([design.determination.elements for design in noise.designs]),
        np.isin(maps.times, series.times),
    )
    centre, std = np.full((2, *maps.ptm.shape), np.nan)
    centre[rows], std[rows] = series.ptm, np.where(measured, np.sqrt(variance), np.nan)
    half = coverage_factor(_MAP_DRAWS, noise.pool) * std
    return Estimate(maps.ptm, std, np.minimum(centre - half, maps.ptm), np.maximum(centre + half, maps.ptm))


def _gauge_variance(calibration: Calibration, rng: np.random.Generator) -> Array:
    """Return the relative variance that the gauge gives each element of S Λ S⁻¹, (d², d²)."""
    logarithms = np.log(gauge_scales(draw_gauges(calibration.gauge, rng, _SPAM_DRAWS)))
    moments = logarithms.T @ logarithms / _SPAM_DRAWS
    return (np.diag(moments)[:, None] + np.diag(moments) - 2 * moments).clip(min=0)
