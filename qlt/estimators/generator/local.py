"""``estimator=local``: the generator from the logarithms of the neighbouring steps."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from qlt.arrays import Array
from qlt.estimators.generator.curve import MapCurve, draw_probes
from qlt.estimators.generator.protocol import GeneratorFit, Readout, SmoothingError
from qlt.estimators.generator.steps import Steps, aliasing_warnings, step_maps, take_steps
from qlt.estimators.maps.series import MapSeries
from qlt.estimators.stopping import shortfalls

_SINGULAR = "the neighbouring maps are singular within noise"
_AMBIGUOUS = "the neighbouring steps turn too far, so the logarithm's branch is in doubt"
_CLEAR_DIFFERENCE = 2
"""Two steps are not extrapolated if their difference has less than this multiple of the noise's mean square."""


@dataclass(frozen=True)
class Local:
    """Each step's logarithm is the generator at its midpoint, exactly so if that is constant.

    Between midpoints it is interpolated, which on an even grid is the mean of the steps on either side.
    """

    name: ClassVar[str] = "local"

    def fit(self, series: MapSeries, at: Array, rng: np.random.Generator) -> GeneratorFit:
        steps = take_steps(series.times, series.ptm, series.variance, series.branch)
        rows, reasons = zip(*(_weights(steps, time) for time in at), strict=True)
        used = np.flatnonzero(np.any(rows, axis=0))
        weights = np.array(rows)[:, used]

        def interpolate(ptm: Array) -> Array:
            return np.einsum("ks,msij->mkij", weights, steps.recompute(ptm, used), optimize=True)

        def smoothing(readout: Readout, rng: np.random.Generator) -> SmoothingError:
            """Return the error that this interpolation makes on a smooth curve through the maps, whose generator is
            known."""
            with shortfalls():  # Any smooth curve near the maps serves, whether or not its fit has settled.
                curve = MapCurve(series, draw_probes(series, rng), series.times[0])
            bias = readout(interpolate(curve(series.times)[:1]) - step_maps(*curve(at)))[0]
            return SmoothingError(bias, np.zeros(bias.shape), np.ones(bias.shape, dtype=bool))

        generators = np.tensordot(weights, steps.generators[used], axes=1)
        return GeneratorFit(
            generators,
            reasons,
            lambda errors, rng: interpolate(series.ptm + errors),
            warnings=aliasing_warnings(steps),
            smoothing=smoothing,
        )


def _weights(steps: Steps, time: float) -> tuple[Array, str]:
    """Return how much of each step goes into the generator at ``time``, or why there is none."""
    weights, midpoints = np.zeros(len(steps.durations)), steps.times[:-1] + steps.durations / 2
    touching = (steps.times[:-1] <= time) & (time <= steps.times[1:])
    if not (touching & steps.sound).any():
        return weights, _SINGULAR if steps.singular[touching].all() else _AMBIGUOUS
    candidates = np.flatnonzero(touching & steps.sound)
    own = candidates[abs(midpoints[candidates] - time).argmin()]
    side = 1 if time > midpoints[own] else -1
    weights[own] = 1
    for other in (own + side, own - side):
        if 0 <= other < len(weights) and steps.sound[other]:
            share = (time - midpoints[own]) / (midpoints[other] - midpoints[own])
            if share < 0:
                share *= _significance(steps, own, other)
            weights[own], weights[other] = 1 - share, share
            break
    return weights, ""


def _significance(steps: Steps, first: int, second: int) -> float:
    """Return, from 0 to 1, how clearly two steps differ.

    Extrapolation multiplies the noise, so it must earn its place.
    """
    noise = np.sum(steps.phase_noise[[first, second]] / steps.durations[[first, second]]) ** 2
    difference = np.mean((steps.generators[first] - steps.generators[second])[1:] ** 2)
    return float(max(0, 1 - _CLEAR_DIFFERENCE * noise / max(difference, 1e-300)))
