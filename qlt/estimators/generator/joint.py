"""``estimator=joint``: L = Λ̇ Λ⁻¹ along one smooth curve through all the maps."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from qlt.algebra.lindblad import split_generator
from qlt.arrays import Array
from qlt.errors import require_type
from qlt.estimators.generator.curve import MapCurve
from qlt.estimators.generator.local import Local
from qlt.estimators.generator.protocol import GeneratorFit
from qlt.estimators.generator.steps import aliasing_warnings, step_maps
from qlt.estimators.maps.series import SINGULAR, MapSeries, determinant_noise

_SINGULAR = "the map there, or on both sides, is singular within noise"
_AMBIGUOUS = "the steps there turn too far, so the logarithm's branch is in doubt"
_ANCHOR_VARIANCE = 0.05
"""Of the identity at time zero, as a share of a measured map's."""
_TOO_FEW_TO_SMOOTH, _CLEAR_CHANGE = 4, 10
"""With so few times and so clear a change, logarithms interpolate better than the curve. Its errors are kept."""
_ANCHOR_COLUMNS = 256
"""The test of the anchor draws maps with this many columns in all: the larger a map, the more its mean averages."""
_ANCHOR_DEVIATIONS = 2 * np.sqrt(2)
"""A mean of n squares has the relative deviation √(2/n). The miss may exceed its mean by this many."""
_CORRELATED_ELEMENTS = 0.3
"""More room for the whole map, whose elements share SPAM's error and so average less than n independent ones."""
_EXTRAPOLATION_DOUBT = 7
"""In variance. Where the generator changes, extrapolation errs by several times what the smoother expects.
This and the room above are tuned; experiments/studies/held_out.py measures the coverage that they give."""


@dataclass(frozen=True)
class Joint:
    """Uses all times at once, and takes its smoothness from the data."""

    name: ClassVar[str] = "joint"

    anchor: bool = True
    """Let the identity join the data at time zero, if that was not measured and the other times agree."""

    def __post_init__(self) -> None:
        require_type("anchor", self.anchor, int | np.bool_ | None, "True or False")

    def fit(self, series: MapSeries, at: Array, rng: np.random.Generator) -> GeneratorFit:
        times, ptm, variance = series.times, series.ptm, series.variance
        near_zero = self.anchor and 0 < times[0] <= times[-1] / 2
        curve = MapCurve(times, ptm, variance, 0.0 if near_zero else times[0], series.branch)
        if anchored := near_zero and _reaches_identity(curve, series, rng):
            identity, certainty = np.eye(ptm.shape[-1]), _ANCHOR_VARIANCE * variance[0]
            curve = MapCurve(
                np.insert(times, 0, 0),
                np.insert(ptm, 0, identity, 0),
                np.insert(variance, 0, certainty, 0),
                0,
                series.branch,
            )
        fitted = curve(at)
        generators, shift = step_maps(*fitted), np.zeros_like(fitted[0])
        if len(times) <= _TOO_FEW_TO_SMOOTH and curve.unexplained > _CLEAR_CHANGE:
            local = Local().fit(series, at, rng)
            known = [not reason for reason in local.undetermined]
            shift[known] = (local.generators - generators)[known]

        def resample(errors: Array, rng: np.random.Generator) -> Array:
            errors = np.insert(errors, 0, 0, axis=1) if anchored else errors
            return step_maps(*(fitted[:, None] + curve.errors(errors, rng, at, wary=True))) + shift

        nearest = abs(at[:, None] - times).argmin(axis=1)
        singular = determinant_noise(fitted[0], variance[nearest]) > SINGULAR
        touching = (curve.times[:-1] <= at[:, None]) & (at[:, None] <= curve.times[1:])
        singular |= ~(touching & ~curve.steps.singular).any(axis=1)
        sound = (touching & curve.steps.sound).any(axis=1)
        reasons = tuple(np.select([singular, ~sound], [_SINGULAR, _AMBIGUOUS], "").tolist())
        warnings = aliasing_warnings(curve.steps)
        return GeneratorFit(generators + shift, reasons, resample, curve.convergence, warnings, smooths=True)


def _reaches_identity(curve: MapCurve, series: MapSeries, rng: np.random.Generator) -> bool:
    """A fixed circuit before the wait, or a transient that the grid misses, makes this fail."""
    zero, size = np.zeros(1), series.ptm.shape[-1]
    noise = series.noise.draw(rng, max(1, _ANCHOR_COLUMNS // size), fresh=True)
    total, bias = (curve.errors(part, rng, zero)[0, :, 0] for part in (noise, 0 * noise))

    def within_errors(part: Callable[[Array], Array], terms: int, room: float = 0, in_step: int = 1) -> bool:
        miss, noisy, smoothed = (np.mean(part(each) ** 2) for each in (curve(zero)[0] - np.eye(size), total, bias))
        factor = 1 + room + _ANCHOR_DEVIATIONS * np.sqrt(2 / terms)
        return bool(miss < factor * noisy + _EXTRAPOLATION_DOUBT * in_step * smoothed)

    # A small gate hides among all the elements, but stands out among the rotations. Each of those spans size/2
    # elements, whose bias adds up in step, though the smoother draws it for each element alone.
    whole = within_errors(lambda miss: miss, size**2, _CORRELATED_ELEMENTS)
    return whole and within_errors(lambda miss: split_generator(miss)[0], size, in_step=size // 2)
