"""``estimator=joint``: L = Λ̇ Λ⁻¹ along one smooth curve through all the maps."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import chdtri

from qlt.algebra.lindblad import split_generator
from qlt.arrays import Array
from qlt.errors import require_type
from qlt.estimators.generator.curve import MapCurve, draw_probes
from qlt.estimators.generator.local import Local
from qlt.estimators.generator.protocol import GeneratorFit, Readout, SmoothingError
from qlt.estimators.generator.steps import aliasing_warnings, step_maps
from qlt.estimators.maps.series import SINGULAR, MapSeries, determinant_noise

_SINGULAR = "the map there, or on both sides, is singular within noise"
_AMBIGUOUS = "the steps there turn too far, so the logarithm's branch is in doubt"
_TOO_FEW_TO_SMOOTH, _CLEAR_CHANGE = 4, 10
"""With so few times and so clear a change, logarithms interpolate better than the curve. Its errors are kept."""
_ANCHOR_COLUMNS = 256
"""The test of the anchor draws maps with this many columns in all: the larger a map, the more its mean averages."""
_ANCHOR_LEVELS = np.array([0.03, 0.001, 0.001, 0.001])
"""How often noise alone may fail each kind of fault. A small gate is the likeliest, so rotations are held closest."""
_ANCHOR_DEVIATIONS = np.array([3, 6, 6, 6])
"""By so many errors of its extrapolation the curve may miss besides. A gradual onset of loss makes it miss by four."""


@dataclass(frozen=True)
class Joint:
    """The default estimator uses all times at once, and takes its smoothness from the data."""

    name: ClassVar[str] = "joint"

    anchor: bool = True
    """Let the identity join the data at time zero, if that was not measured and the other times agree."""

    def __post_init__(self) -> None:
        require_type("anchor", self.anchor, int | np.bool_ | None, "True or False")

    def fit(self, series: MapSeries, at: Array, rng: np.random.Generator) -> GeneratorFit:
        times, variance = series.times, series.variance
        near_zero = self.anchor and 0 < times[0] <= times[-1] / 2
        probes = draw_probes(series, rng)
        curve = MapCurve(series, probes, 0.0 if near_zero else times[0])
        if near_zero and _reaches_identity(curve, series, rng):
            curve = MapCurve(series, probes, 0.0, anchored=True)
        fitted = curve(at)
        generators, shift = step_maps(*fitted), np.zeros_like(fitted[0])
        if len(times) <= _TOO_FEW_TO_SMOOTH and curve.unexplained > _CLEAR_CHANGE:
            local = Local().fit(series, at, rng)
            known = [not reason for reason in local.undetermined]
            shift[known] = (local.generators - generators)[known]

        def resample(errors: Array, rng: np.random.Generator) -> Array:
            return step_maps(*(fitted[:, None] + curve.errors(errors, at))) + shift

        def smoothing(readout: Readout, rng: np.random.Generator) -> SmoothingError:
            inverse = step_maps(fitted[0], np.broadcast_to(np.eye(generators.shape[-1]), generators.shape))
            return curve.smoothing_error(lambda change: readout((change[1] - generators @ change[0]) @ inverse), at)

        nearest = abs(at[:, None] - times).argmin(axis=1)
        singular = determinant_noise(fitted[0], variance[nearest]) > SINGULAR
        touching = (curve.times[:-1] <= at[:, None]) & (at[:, None] <= curve.times[1:])
        singular |= ~(touching & ~curve.steps.singular).any(axis=1)
        sound = (touching & curve.steps.sound).any(axis=1)
        reasons = tuple(np.select([singular, ~sound], [_SINGULAR, _AMBIGUOUS], "").tolist())
        warnings = aliasing_warnings(curve.steps)
        smoothed = len(curve.times) > 2  # Two maps show no change: their generator is the mean over the step.
        return GeneratorFit(
            generators + shift, reasons, resample, curve.convergence, warnings, smoothing if smoothed else None
        )


def _reaches_identity(curve: MapCurve, series: MapSeries, rng: np.random.Generator) -> bool:
    """Return whether the curve misses the identity at time zero by no more than its errors, in each kind of fault.

    A fixed circuit before the wait, or a transient that the grid misses, makes this fail.
    """
    zero, size = np.zeros(1), series.ptm.shape[-1]
    noise = _faults(curve.errors(series.noise.draw(rng, max(1, _ANCHOR_COLUMNS // size)), zero)[0, :, 0])
    smoothing = curve.smoothing_error(lambda change: _faults(change[0]), zero)
    miss = _faults(curve(zero)[0, 0] - np.eye(size)) - smoothing.bias[0]
    kinds = np.arange(0, len(miss), size - 1)
    terms = np.diff(kinds, append=len(miss))
    missed, noisy, smoothed = (
        np.add.reduceat(each, kinds) for each in (miss**2, np.mean(noise**2, axis=0), smoothing.variance[0])
    )
    # Noise averages over the terms of a kind, as χ² does. Smoothing errs in step, so it counts as a single term.
    return bool(np.all(missed < chdtri(terms, _ANCHOR_LEVELS) / terms * noisy + _ANCHOR_DEVIATIONS**2 * smoothed))


def _faults(change: Array) -> Array:
    """Split (..., d², d²) into the d² − 1 rotations, as many shifts and uneven losses of contrast, and the mean
    loss."""
    contrasts = np.diagonal(change, axis1=-2, axis2=-1)[..., 1:]
    mean = contrasts.mean(axis=-1, keepdims=True)
    return np.concatenate([split_generator(change)[0], change[..., 1:, 0], contrasts - mean, mean], axis=-1)
