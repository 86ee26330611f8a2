"""What stands in for missing settings when the generator is wanted. None of it reaches the verdict."""

from dataclasses import replace

import numpy as np

from qlt.arrays import Array
from qlt.counts.table import Counts
from qlt.estimators.generator.constant import fit_constant
from qlt.estimators.generator.steps import take_steps
from qlt.estimators.maps.cptp import fit_cptp
from qlt.estimators.maps.fit import fit_maps
from qlt.estimators.maps.series import SINGULAR, MapSeries, determinant_noise, pooled_variance
from qlt.estimators.stopping import report_convergence, shortfalls
from qlt.seeds import random_stream

_ROUNDS = 5
"""Fitting and filling alternate so many times. The result is only a start for the fit over CPTP maps, so it need not
settle."""
_SPARSE = 2 / 3
"""The share of the settings below which they count as a subset."""
_WORTH_A_BIAS = 1.5
"""Projection must give this multiple of invertible maps. Where a third are lost, the rest are so noisy that projecting
pays."""
_FEWEST_PATTERNS = 3
"""With fewer patterns of settings, the times count as measured alike, and positivity alone fills their gaps."""
_FILL_TOLERANCE = 1e-3
"""This χ² for each parameter is loose, since only the guess for the unmeasured part is kept."""


def borrow_from_other_times(series: MapSeries) -> MapSeries:
    """Where the settings differ from time to time, fill what a map lacks from a constant evolution through all maps."""
    usable, ptm = series.select(series.usable), series.ptm.copy()
    designs, lacking = usable.noise.designs, np.flatnonzero(~usable.complete).tolist()
    if not lacking or len({(design.shots > 0).tobytes() for design in designs}) < _FEWEST_PATTERNS:
        return series

    def filled(source: Array) -> Array:
        result = usable.ptm.copy()
        for k, guess in zip(lacking, source, strict=True):
            result[k] += designs[k].determination.unseen_part((guess - result[k])[None])[0]
        return result

    maps, weights = usable.ptm, 1 / usable.variance[:, 1:].mean(axis=(1, 2))
    for _ in range(_ROUNDS):
        with shortfalls():  # Each round starts afresh, so only the last one's convergence counts.
            steps = take_steps(usable.times, maps, usable.variance, usable.branch)
            evolution, constant = fit_constant(usable.times, maps, weights, steps)
        maps = filled(evolution.maps(usable.times[lacking]))
    # Positivity corrects the guess where the generator is far from constant.
    full_rank = np.full(len(lacking), ptm.shape[-1])
    guess, positive = fit_cptp([designs[k] for k in lacking], maps[lacking], full_rank, _FILL_TOLERANCE)
    ptm[series.usable] = filled(guess)
    with shortfalls() as short:
        for convergence in (constant, positive):
            report_convergence("filling of the maps' unmeasured parts", convergence)
    return replace(series, noise=replace(series.noise, ptm=ptm)).warned(short.warnings)


def lean_on_positivity(series: MapSeries, cptp: Array, seed: int) -> MapSeries:
    """Return the series of the maps ``cptp``, (T, d², d²), if it has far more invertible ones; else ``series``.

    Near the fewest settings that determine a map, least squares amplifies the noise until no map can be inverted,
    while positivity still pins the map down. Projection biases the rates, so this is a last resort.
    """
    measured = np.mean([design.shots > 0 for design in series.noise.designs])
    needed = _WORTH_A_BIAS * _invertible(series)
    if measured > _SPARSE or series.usable.sum() <= max(needed, 1):
        return series
    with shortfalls() as short:
        errors = _refit(series, cptp, seed) - cptp
    noise = replace(series.noise, ptm=cptp, projection_errors=errors)
    projected = replace(series, noise=noise, variance=pooled_variance(errors[None]))
    return projected.warned(short.warnings) if _invertible(projected) > needed else series


def _invertible(series: MapSeries) -> int:
    return int(np.sum(series.usable & (determinant_noise(series.ptm, series.variance) <= SINGULAR)))


def _refit(series: MapSeries, cptp: Array, seed: int) -> Array:
    """Fit one parametric bootstrap sample, whose many elements show the size of the fit's error and of its bias."""
    spam, rng = series.noise.calibration.spam, random_stream(seed, "projected maps")
    tables = []
    for design, ptm in zip(series.noise.designs, cptp, strict=True):
        probabilities = spam.probabilities(ptm).clip(min=0)
        shots = np.ceil(design.shots / series.noise.dispersion).astype(int)
        tables.append(rng.multinomial(shots, probabilities / probabilities.sum(axis=-1, keepdims=True)))
    maps = fit_maps(Counts(series.times, np.array(tables)), replace(spam, errors=None))
    report_convergence("refit that gives the CPTP maps their errors", maps.convergence)
    return maps.ptm
