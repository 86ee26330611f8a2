"""Evolution under a constant generator of any sign, Λ(t) = exp(L (t − t0)) Λ0, and its least-squares fit.

In the eigenbasis of L the linearized problem splits into one regression, on two parameters, for each element.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qlt.algebra.propagator import Propagator
from qlt.arrays import Array
from qlt.caching import cached_by_arrays
from qlt.estimates import Convergence
from qlt.estimators.generator.steps import Steps
from qlt.estimators.stopping import report_convergence

CONSTANT_FIT = "fit of a constant generator"
_MOST_STEPS = 40
_HALVINGS = 6
_LEAST_GAIN, _LEAST_RELATIVE_GAIN = 0.01, 1e-4
"""A step that gains less χ² is the last: a tenth of a standard error, or nothing beside a large misfit."""
_STRETCHES, _FEWEST_TIMES = np.array([1 / 16, 1 / 4]), 12
"""The shares of the span that are fitted first, if they hold enough times to improve on the start."""


@dataclass(frozen=True)
class ConstantEvolution:
    propagator: Propagator
    first: Array
    """The map Λ0 at the time ``origin``."""
    origin: float

    @property
    def generator(self) -> Array:
        return self.propagator.generator

    @cached_by_arrays
    def maps(self, times: Array) -> Array:
        return self.propagator(times - self.origin) @ self.first

    def regress(self, times: Array, weights: Array, residuals: Array) -> tuple[Array, Array]:
        """Return the changes of L and Λ0, each (..., d², d²), that best explain small residuals (..., T, d², d²)."""
        _, vectors, inverse = self.propagator.eigen
        turned = inverse @ _complex_product(residuals, self._back_to_the_start)
        generator, first = (
            _real_product(vectors @ np.sum(gain * turned, axis=-3), inverse) for gain in self._gains(times, weights)
        )
        first = first @ self.first
        generator[..., 0, :] = first[..., 0, :] = 0
        return generator, first

    @cached_property
    def _back_to_the_start(self) -> Array:
        return np.linalg.pinv(self.first) @ self.propagator.eigen[1]

    @cached_by_arrays
    def _gains(self, times: Array, weights: Array) -> tuple[Array, Array]:
        """Return the gains from each element's residuals in the eigenbasis to its slope, and to its level, each (T, d²,
        d²)."""
        slope, level = self.propagator.response(times - self.origin), self.propagator.growth(times - self.origin)
        level, weights = level[:, :, None], weights[:, None, None]
        slopes, mixed, levels = (np.sum(weights * a.conj() * b, axis=0) for a, b in _pairs(slope, level))
        slopes = slopes * (1 + 1e-12) + 1e-12 * levels * self.propagator.span**2
        determinant = slopes * levels - abs(mixed) ** 2
        by_slope, by_level = weights * slope.conj() / determinant, weights * level.conj() / determinant
        return levels * by_slope - mixed * by_level, slopes * by_level - mixed.conj() * by_slope

    def moved_maps(self, times: Array, generator_change: Array, first_change: Array) -> Array:
        """Return the first-order change of ``maps``, from two (m, d², d²) to (m, T, d², d²)."""
        _, vectors, inverse = self.propagator.eigen
        turned = (inverse @ generator_change @ vectors)[:, None] * self.propagator.response(times - self.origin)
        by_generator = _real_product(vectors @ turned, inverse @ self.first)
        return by_generator + self.propagator(times - self.origin) @ first_change[:, None]

    def moved_curve(self, times: Array, generator_change: Array, first_change: Array) -> Array:
        """Return the first-order change of the maps and of their derivatives, (2, m, T, d², d²)."""
        moved = self.moved_maps(times, generator_change, first_change)
        return np.array([moved, self.generator @ moved + generator_change[:, None] @ self.maps(times)])


def _real_product(stack: Array, matrix: Array) -> Array:
    """Return Re(``stack`` @ ``matrix``), for half the work."""
    parts = np.stack([matrix.real, -matrix.imag], axis=1).reshape(-1, len(matrix))
    return (np.ascontiguousarray(stack).view(float).reshape(-1, len(parts)) @ parts).reshape(stack.shape)


def _complex_product(stack: Array, matrix: Array) -> Array:
    """Return ``stack`` @ ``matrix`` for a real stack, as one real product."""
    parts = np.ascontiguousarray(matrix, dtype=complex).view(float)
    return (stack.reshape(-1, len(matrix)) @ parts).view(complex).reshape(stack.shape)


def _pairs(slope: Array, level: Array) -> tuple[tuple[Array, Array], ...]:
    return (slope, slope), (slope, level), (level, level)


def fit_constant(times: Array, ptm: Array, weights: Array, steps: Steps) -> tuple[ConstantEvolution, Convergence]:
    """Fit by Gauss-Newton from the mean of the steps, over a growing stretch of time so that no phase slips by 2π."""
    usable = steps.sound if steps.sound.any() else ~steps.singular
    if not usable.any():
        usable = np.arange(len(usable)) == 0
    precision = usable * (steps.durations / steps.phase_noise) ** 2
    span = times[-1] - times[0]
    start = Propagator(np.tensordot(precision / precision.sum(), steps.generators, axes=1), span)
    evolution, convergence = ConstantEvolution(start, ptm[0], times[0]), Convergence()
    stretches = np.searchsorted(times, times[0] + span * _STRETCHES)
    for count in sorted({*stretches[stretches >= _FEWEST_TIMES], len(times)}):
        evolution, convergence = refine_constant(evolution, times[:count], ptm[:count], weights[:count])
    report_convergence(CONSTANT_FIT, convergence)
    return evolution, convergence


def refine_constant(
    evolution: ConstantEvolution, times: Array, ptm: Array, weights: Array
) -> tuple[ConstantEvolution, Convergence]:
    def misfit(trial: ConstantEvolution) -> tuple[float, Array]:
        residuals = ptm - trial.maps(times)
        return float(weights @ np.sum(residuals**2, axis=(1, 2))), residuals

    loss, residuals = misfit(evolution)
    for iteration in range(1, _MOST_STEPS + 1):
        generator_change, first_change = evolution.regress(times, weights, residuals)
        for length in 0.5 ** np.arange(_HALVINGS):
            propagator = Propagator(evolution.generator + length * generator_change, evolution.propagator.span)
            trial = ConstantEvolution(propagator, evolution.first + length * first_change, evolution.origin)
            trial_loss, trial_residuals = misfit(trial)
            if trial_loss < loss:
                break
        gain = loss - trial_loss
        if gain > 0:
            evolution, loss, residuals = trial, trial_loss, trial_residuals
        if not gain > _LEAST_GAIN + _LEAST_RELATIVE_GAIN * loss:
            return evolution, Convergence(bool(np.isfinite(loss)), iteration)
    return evolution, Convergence(False, _MOST_STEPS)
