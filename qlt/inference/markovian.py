"""The Markovian baseline: the best constant Lindbladian, in a lab's terms, with intervals and a goodness of fit."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from qlt.algebra.lindblad import relaxation_rates, split_generator
from qlt.algebra.pauli import pauli_index, qubits_of
from qlt.arrays import Array
from qlt.estimators.generator.constant import ConstantEvolution, fit_constant
from qlt.estimators.generator.steps import aliasing_warnings, take_steps
from qlt.estimators.lindblad_fit import LindbladFit, Weights, fit_lindbladian
from qlt.estimators.linear.goodness import POOR_FIT, Misfit, projection_parameters
from qlt.estimators.maps.series import MapSeries
from qlt.estimators.spam.gauge import change_gauge
from qlt.inference.intervals.terms import rate_estimate, rms_estimate
from qlt.inference.results import Estimate, MarkovianFit
from qlt.progress import progress_bar
from qlt.seeds import random_stream

_LEAST_DRAWS = {1: 100, 2: 32, 3: 8, 4: 3}
"""The goodness of fit needs the distribution of χ², even where no intervals are wanted."""
_KEPT_SAMPLES = 24
_COUNT_DOUBT = 0.15
"""Of the count of parameters that positivity blocks. From three qubits on, this exceeds the noise of their χ²."""


def markovian_baseline(series: MapSeries, samples: int, seed: int) -> tuple[MarkovianFit | None, tuple[str, ...]]:
    """The fit, if two neighbouring maps are usable and not singular, and its warnings."""
    series = series.select(series.usable)
    if len(series.times) < 2:
        return None, ()
    steps = take_steps(series.times, series.ptm, series.variance)
    if not steps.sound.any():
        return None, ("No constant Lindbladian was fitted: every step is singular within noise, or turns too far.",)
    series = series.select(np.arange(len(series.times)) >= steps.singular.argmin())
    steps, weights = take_steps(series.times, series.ptm, series.variance), Weights.from_variance(series.variance)
    signed, _ = fit_constant(series.times, series.ptm, weights.time, steps)
    fit = fit_lindbladian(series.times, series.ptm, weights, signed.generator, series.noise.calibration.gauge)
    scatter = _Scatter(change_gauge(signed.generator, fit.gauge))
    for batch in _draws(series, signed, weights, max(samples, _LEAST_DRAWS[qubits_of(fit.generator)]), seed):
        scatter.add(*batch)
    # The noise of projected maps is known too roughly for a goodness of fit.
    misfit = Misfit(fit.chi2) if series.projected else scatter.misfit(fit)
    result = _in_lab_terms(fit, scatter, misfit, samples > 0)
    return result, (*aliasing_warnings(steps), *_warnings(result))


class _Scatter:
    """How the unconstrained fit and its χ² vary under noise.

    Intervals come from that fit, because the bootstrap of an estimate on the boundary of its range does not cover.
    """

    def __init__(self, centre: Array) -> None:
        self.centre = centre
        self.linear: list[Array] = []
        self.rates: list[Array] = []
        self.kossakowski_errors: list[Array] = []
        self._chi2: list[Array] = []

    def add(self, changes: Array, gauges: Array, chi2: Array) -> None:
        generators = change_gauge(self.centre + changes, gauges)
        kossakowski = split_generator(generators)[1]
        self.linear += list(_linear_terms(generators))
        self.rates += list(np.linalg.eigvalsh(kossakowski)[:, ::-1])
        wanted = _KEPT_SAMPLES - len(self.kossakowski_errors)
        self.kossakowski_errors += list(kossakowski[:wanted] - split_generator(self.centre)[1])
        self._chi2 += list(chi2)

    def misfit(self, fit: LindbladFit) -> Misfit:
        """What the unconstrained fit leaves, plus the share of what it absorbs that non-negative rates give back."""
        left, absorbed = np.array(self._chi2).T
        size = len(self.centre)
        blocked = (size - 1) ** 2 - projection_parameters(np.linalg.eigvalsh(split_generator(self.centre)[1]))
        unit = absorbed.mean() / (2 * size * (size - 1))
        variance = max(left.var(ddof=1), 2 * left.mean()) * (1 + 1 / len(left))
        variance += unit**2 * (4 * blocked + (_COUNT_DOUBT * blocked) ** 2)
        return Misfit(fit.chi2, left.mean() + unit * blocked, variance)


def _draws(
    series: MapSeries, signed: ConstantEvolution, weights: Weights, samples: int, seed: int
) -> Iterator[tuple[Array, Array, Array]]:
    """Batches of the change of L, of the gauge, and of the χ² that the fit leaves and that it absorbs."""
    size, spread = series.noise.batch_size(), series.noise.calibration.gauge.spread
    with progress_bar("constant model", samples) as bar:
        for index, first in enumerate(range(0, samples, size)):
            rng, count = random_stream(seed, "constant model", index), min(size, samples - first)
            noise = series.noise.draw(rng, count)
            changes = signed.regress(series.times, weights.time, noise)
            left = weights.chi2(noise - signed.moved_maps(series.times, *changes))
            chi2 = np.c_[left, (weights.chi2(noise) - left).clip(min=0)]
            yield changes[0], spread * rng.standard_normal((count, len(spread))), chi2
            bar.update(count)


def _linear_terms(generators: Array) -> Array:
    """h, then each 1/T1, then each 1/T2."""
    return np.concatenate([split_generator(generators)[0], *relaxation_rates(generators)], axis=-1)


def _in_lab_terms(fit: LindbladFit, scatter: _Scatter, misfit: Misfit, intervals: bool) -> MarkovianFit:
    qubits, size = qubits_of(fit.generator), len(fit.generator) - 1
    # Forcing noise-level rates to be non-negative adds them all to the decay, which would shorten T1 and T2.
    linear = Estimate.bare(np.append(_linear_terms(fit.generator)[:size], _linear_terms(scatter.centre)[size:]))
    rates = Estimate.bare(np.linalg.eigvalsh(split_generator(fit.generator)[1])[::-1].clip(min=0))
    if intervals:
        widening = np.sqrt(misfit.dispersion)
        linear = _around(linear.value, rms_estimate(_linear_terms(scatter.centre), np.array(scatter.linear)), widening)
        stacks = (np.array(samples)[:, None] for samples in (scatter.rates, scatter.kossakowski_errors))
        rates = _around(
            rates.value, _pick(rate_estimate(split_generator(scatter.centre)[1][None], *stacks), 0), widening
        )
        rates = Estimate(rates.value, rates.std, rates.low.clip(min=0), rates.high)
    singles = [pauli_index(qubits, {qubit: "Z"}) - 1 for qubit in range(qubits)]
    pairs = [pauli_index(qubits, dict.fromkeys(pair, "Z")) - 1 for pair in combinations(range(qubits), 2)]
    return MarkovianFit(
        fit.generator,
        _pick(linear, slice(size)),
        rates,
        _lifetime(_pick(linear, slice(size, size + qubits))),
        _lifetime(_pick(linear, slice(size + qubits, None))),
        _pick(linear, singles, 1 / np.pi),
        _pick(linear, pairs, 2 / np.pi),
        misfit.chi2,
        float(misfit.mean),
        misfit.p_value,
        fit.convergence,
    )


def _around(value: Array, signed: Estimate, widening: float) -> Estimate:
    """The interval of the unconstrained fit, widened if the model fits poorly, and stretched to hold ``value``."""
    low, high = (signed.value + widening * (end - signed.value) for end in (signed.low, signed.high))
    return Estimate(value, widening * signed.std, np.minimum(low, value), np.maximum(high, value))


def _pick(estimate: Estimate, index: int | slice | list[int], factor: float = 1.0) -> Estimate:
    return Estimate(*(factor * part[index] for part in (estimate.value, estimate.std, estimate.low, estimate.high)))


def _lifetime(rate: Estimate) -> Estimate:
    """A rate that came out negative still allows one of its own error."""
    fastest = np.maximum(rate.high, rate.std)
    with np.errstate(divide="ignore", invalid="ignore"):
        value, low, high = (1 / (part.clip(min=0) + 0.0) for part in (rate.value, fastest, rate.low))
        return Estimate(value, rate.std * value**2, low, high)


def _warnings(fit: MarkovianFit) -> Iterator[str]:
    if fit.p_value < POOR_FIT:
        yield (
            f"The constant Markovian model fits poorly (χ² = {fit.chi2:.0f} where {fit.dof:.0f} is expected), so its"
            " T1, T2 and frequencies are only averages over the measured times. A poor fit alone is not memory."
        )
    if not fit.convergence.converged:
        yield f"The fit of the constant Markovian model did not converge in {fit.convergence.iterations} steps."
