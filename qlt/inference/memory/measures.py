"""Both measures of memory, with intervals that noise alone does not lift from zero.

Each measure is a maximum over choices: which directions are negative, or which pair of states revives, and when. Noise
makes any maximum positive. So the choice is made on a smooth curve through the maps plus a draw aZ of the noise, and is
scored on the measured maps less Z/a. The two are independent (data fission), and so the score is on average at most the
truth. It is averaged over draws. A poor smoothing can only spoil the choice, which lowers the score.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qlt.algebra.gauge import change_gauge
from qlt.algebra.pauli import qubits_of
from qlt.arrays import Array
from qlt.estimates import Estimate
from qlt.estimators.generator.curve import MapCurve, draw_probes
from qlt.estimators.maps.series import MapSeries
from qlt.estimators.stopping import shortfalls
from qlt.inference.intervals.gauge_prior import draw_gauges
from qlt.inference.intervals.terms import coverage_factor
from qlt.inference.memory.backflow import Backflow
from qlt.inference.memory.negative_rates import NegativeRates
from qlt.inference.resampling import batches
from qlt.inference.results import Memory, Verdict
from qlt.seeds import random_stream

_DRAWS = {1: 100, 2: 60, 3: 24, 4: 12}
"""The measures average so many draws, by qubits, as far as their cost allows."""
_DRAWS_FOR_A_BOUND = 16
"""Where the verdict finds no memory, only the upper end matters, and Student's t widens it by little."""
_SPLIT = 0.5
"""This is the a of data fission. Less would choose better, and would leave more of the draws' own scatter in the
mean."""


def quantify_memory(series: MapSeries, verdict: Verdict, seed: int) -> Memory | None:
    """Measure the memory over the times whose maps are fully measured; None if there are fewer than two.

    Only the verdict can tell memory from drift, so without its finding both intervals reach down to zero.
    """
    series = series.select(series.usable & series.complete)
    if len(series.times) < 2:
        return None
    if verdict.result == "non_markovian":
        estimates = measure_memory(series, seed)
    else:
        estimates = [replace(each, low=np.array(0.0)) for each in measure_memory(series, seed, _DRAWS_FOR_A_BOUND)]
    return Memory(estimates[0], estimates[1], (float(series.times[0]), float(series.times[-1])))


def measure_memory(series: MapSeries, seed: int, most_draws: int = max(_DRAWS.values())) -> list[Estimate]:
    """Return the integral of the negative rates, and the backflow, with the errors of shots, SPAM and the gauge
    alone."""
    with shortfalls():  # A curve that has not settled only makes a poorer choice.
        curve = MapCurve(series, draw_probes(series, random_stream(seed, "memory probes")), series.times[0])
    smooth, starts = curve(series.times)[0], np.flatnonzero(~curve.steps.singular)
    backflow = _Tally(Backflow(series.ptm, smooth), smooth)
    rates = _Tally(NegativeRates(series.ptm, smooth, starts), smooth) if len(starts) else None
    for noise, change in _draws(series, curve, smooth, seed, min(most_draws, _DRAWS[qubits_of(smooth)])):
        for tally in filter(None, (rates, backflow)):
            tally.add(noise, change)
    integral = rates.estimate(series.noise.pool) if rates else Estimate(*map(np.array, (np.nan, np.nan, 0.0, np.inf)))
    if not curve.steps.sound.all():  # The rates diverge where a map passes through a singular one.
        integral = replace(integral, high=np.array(np.inf))
    return [integral, backflow.estimate(series.noise.pool)]


def _draws(series: MapSeries, curve: MapCurve, smooth: Array, seed: int, count: int) -> Iterator[tuple[Array, Array]]:
    """Yield errors of the measured maps, each with what it does to the smooth ones."""
    for numbers in batches("measures of memory", count, series.noise.batch_size()):
        rng = random_stream(seed, "memory", numbers.start)
        noise = series.noise.draw(rng, len(numbers))
        gauge = change_gauge(smooth, draw_gauges(series.noise.calibration.gauge, rng, len(numbers))[:, None]) - smooth
        yield from zip(noise + gauge, curve.errors(noise, series.times)[0] + gauge, strict=True)


class _Tally:
    """The scores of one measure over the draws, and the error of each draw's choice under the next draw's noise."""

    def __init__(self, measure: NegativeRates | Backflow, smooth: Array) -> None:
        self._measure = measure
        self._plain_score, self._plain_gradient = measure.choose(np.zeros_like(smooth))
        self._last_gradient = self._plain_gradient
        self._scores: list[float] = []
        self._errors: list[float] = []

    def add(self, noise: Array, change: Array) -> None:
        (score, gradient), response = self._measure.choose(_SPLIT * change), self._measure.response(noise)
        # The plain choice owes nothing to the draw, so taking it out keeps the mean and removes most of the scatter.
        self._scores.append(score - float(np.vdot(gradient - self._plain_gradient, response).real) / _SPLIT)
        self._errors.append(float(np.vdot(self._last_gradient, response).real))
        self._last_gradient = gradient

    def estimate(self, pool: int | None) -> Estimate:
        """The upper end lies above the score of the plain best choice, which noise makes too large on average."""
        count, mean = len(self._scores), float(np.mean(self._scores))
        std = np.sqrt(np.mean(np.square(self._errors)) + np.var(self._scores) / count)
        half, value = coverage_factor(count, pool) * std, max(mean, 0.0)
        return Estimate(*map(np.array, (value, std, max(mean - half, 0.0), max(self._plain_score, value) + half)))
