"""From samples of generators to the canonical form with its errors. Samples stream through and are not kept."""

from collections.abc import Iterable, Iterator
from itertools import accumulate, islice

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import stdtrit

from qlt.algebra.lindblad import canonical_form, spectrum, split_generator
from qlt.algebra.pauli import qubits_of
from qlt.arrays import Array, dagger, transpose
from qlt.estimates import Estimate
from qlt.estimators.generator.protocol import Readout, SmoothingError
from qlt.inference.intervals.sorted_rates import noise_variances, rate_bounds
from qlt.inference.results import BootstrapRecord, GeneratorTerms
from qlt.threads import in_parallel, workers

_COVERAGE = 0.95
_MATCHED_SAMPLES = {1: 100, 2: 24, 3: 24, 4: 12}
"""So many samples give the errors of the jumps and of the spectrum, by qubits, as far as their cost allows."""
_STABLE_JUMP = 0.5
"""The RMS distance between a unit jump operator and its samples, up to which it counts as resolved."""
_PARTS = 4
"""The threads share so many parts of each batch. Rounding depends on a part's size, so their number must not set it."""


def coverage_factor(samples: int, pool: int | None = None) -> float:
    """Return the standard errors in half a 95% interval: 1.96, and more when few samples estimate the error."""
    return float(stdtrit(min(samples, pool or samples), (1 + _COVERAGE) / 2))


def rms_estimate(value: Array, samples: Array, pool: int | None = None, further: Array | float = 0) -> Estimate:
    """Return the paper's error: the RMS deviation of the samples (M, ...) from the original estimate.

    ``pool``: the number of independent draws from which the samples were made, if that is limited.
    ``further``: the mean square of an error that the samples leave out.
    """
    std = np.sqrt(np.mean((samples - value) ** 2, axis=0) + further)
    half = coverage_factor(len(samples), pool) * std
    return Estimate(value, std, value - half, value + half)


def readout_of(generators: Array) -> Readout:
    """Return how a change of the generators (K, d², d²) moves each h_P, and then each rate, to first order."""
    jumps = canonical_form(generators).jumps

    def readout(changes: Array) -> Array:
        hamiltonian, kossakowski = split_generator(changes)
        return np.concatenate([hamiltonian, np.sum(jumps.conj() @ kossakowski * jumps, axis=-1).real], axis=-1)

    return readout


class _Scatter:
    """How samples scatter around the generators (K, d², d²): their terms and rates, and sums of squared errors."""

    def __init__(self, generators: Array) -> None:
        self.form, self.spectrum = canonical_form(generators), spectrum(generators)
        self._kossakowski, self._most_matched = split_generator(generators)[1], _MATCHED_SAMPLES[qubits_of(generators)]
        self.hamiltonians: list[Array] = []
        self.rates: list[Array] = []
        self._sums = [np.zeros(shape) for shape in (*[self._kossakowski.shape] * 3, (*self.spectrum.shape, 2))]

    def add(self, batches: list[Array]) -> None:
        parts = [part for batch in batches for part in np.array_split(batch, _PARTS) if len(part)]
        firsts = accumulate(map(len, parts), initial=len(self.rates))
        for terms, rates, sums in in_parallel(self._examine, list(zip(firsts, parts, strict=False))):
            self.hamiltonians += list(terms)
            self.rates += list(rates)
            for total, part in zip(self._sums, sums, strict=True):
                total += part

    @property
    def variance(self) -> Array:
        """The σ² of ``rate_bounds``, (K, n, n)."""
        return np.maximum(*self._sums[:2]) / len(self.rates)

    @property
    def matched_variances(self) -> list[Array]:
        """The mean squared errors of the jump operators, and of the spectrum's real and imaginary parts."""
        return [total / min(len(self.rates), self._most_matched) for total in self._sums[2:]]

    def _examine(self, task: tuple[int, Array]) -> tuple[Array, Array, tuple[Array | float, ...]]:
        first, samples = task
        (terms, matrices), jumps = split_generator(samples), self.form.jumps
        rates, matched = np.empty(terms.shape), max(self._most_matched - first, 0)
        rates[matched:] = np.linalg.eigvalsh(matrices[matched:])[..., ::-1]
        sums = noise_variances(jumps.conj() @ (matrices - self._kossakowski) @ transpose(jumps))
        if not matched:
            return terms, rates, (*sums, 0, 0)
        others = canonical_form(samples[:matched])
        rates[:matched] = others.rates
        jump_errors = abs(_matched_jumps(jumps, others.jumps) - jumps) ** 2
        shifts = _spectrum_shifts(self.spectrum, spectrum(samples[:matched]))
        return terms, rates, (*sums, jump_errors.sum(axis=0), np.sum(shifts**2, axis=0))


def generator_terms(
    generators: Array,
    batches: Iterable[Array],
    requested: int,
    pool: int | None = None,
    smoothing: SmoothingError | None = None,
) -> tuple[GeneratorTerms, BootstrapRecord | None]:
    """Return the terms of generators (K, d², d²), NaN where undetermined, from batches (m, K, d², d²) of samples.

    A sample with a NaN at a determined time has failed: it is counted, and left out. ``smoothing`` is the error that
    the samples leave out, of the numbers of ``readout_of`` at the determined times.
    """
    known = np.isfinite(generators).all(axis=(1, 2))
    scatter, failed = _Scatter(generators[known]), 0
    for some in _grouped(batches, workers()) if known.any() else ():
        sound = [batch[np.isfinite(batch[:, known]).all(axis=(1, 2, 3))][:, known] for batch in some]
        failed += sum(map(len, some)) - sum(map(len, sound))
        scatter.add(sound)

    def spread(values: Array, missing: object = np.nan) -> Array:
        full = np.full((len(generators), *values.shape[1:]), missing, dtype=values.dtype)
        full[known] = values
        return full

    def spread_estimate(estimate: Estimate) -> Estimate:
        return Estimate(*map(spread, (estimate.value, estimate.std, estimate.low, estimate.high)))

    form = scatter.form
    flags: list[Array | None] = [None, None]
    if scatter.rates:
        hamiltonian, rate, jump_errors, spectrum_errors, too_fast = _errors(scatter, pool, smoothing)
        flags = [spread(each, False) for each in np.split(too_fast, 2, axis=1)]
    else:
        hamiltonian, rate = Estimate.bare(form.hamiltonian), Estimate.bare(form.rates)
        jump_errors, spectrum_errors = np.full(form.jumps.shape, np.nan), np.full((*scatter.spectrum.shape, 2), np.nan)
    rate_resolved = (rate.low > 0) | (rate.high < 0)
    jump_resolved = rate_resolved & _apart(rate) & (np.linalg.norm(jump_errors, axis=-1) < _STABLE_JUMP)
    found = GeneratorTerms(
        spread_estimate(hamiltonian),
        spread_estimate(rate),
        spread(form.jumps),
        spread(jump_errors),
        spread(rate_resolved, False),
        spread(jump_resolved, False),
        spread(scatter.spectrum),
        spread(spectrum_errors),
        *flags,
    )
    if not requested:
        return found, None
    sizes = (len(scatter.rates), len(generators), generators.shape[-1] - 1)
    recorded = (np.array(list(map(spread, each))).reshape(sizes) for each in (scatter.hamiltonians, scatter.rates))
    return found, BootstrapRecord(requested, failed, *recorded)


def _errors(
    scatter: _Scatter, pool: int | None, smoothing: SmoothingError | None
) -> tuple[Estimate, Estimate, Array, Array, Array]:
    """Return the terms, the rates, the errors of the jumps and of the spectrum, and the flags ``too_fast``."""
    form, variance, count = scatter.form, scatter.variance, len(scatter.rates)
    shape = (len(variance), 2 * variance.shape[-1])
    smoothing = smoothing or SmoothingError(np.zeros(shape), np.zeros(shape), np.zeros(shape, dtype=bool))
    of_terms, of_rates = np.split(smoothing.mean_square, 2, axis=1)
    hamiltonian = rms_estimate(form.hamiltonian, np.array(scatter.hamiltonians), pool, of_terms)
    total_variance = variance + of_rates[..., None] * np.eye(variance.shape[-1])
    bounds = rate_bounds(form.rates, total_variance, coverage_factor(count, pool))
    rate = Estimate(
        form.rates,
        rms_estimate(form.rates, np.array(scatter.rates), pool, of_rates).std,
        *(bounds if count > 1 else (form.rates - np.inf, form.rates + np.inf)),
    )
    noise = np.hstack([hamiltonian.std**2 - of_terms, np.diagonal(variance, axis1=1, axis2=2)])
    # The jumps and the spectrum have no series of their own, so they get the share of bias that the terms show.
    scale = (1 + np.sum(smoothing.bias**2, axis=1) / noise.sum(axis=1).clip(min=1e-300))[:, None, None]
    jump_errors, spectrum_errors = (np.sqrt(scale * each) for each in scatter.matched_variances)
    return hamiltonian, rate, jump_errors, spectrum_errors, smoothing.fast & (smoothing.mean_square > noise)


def _grouped(batches: Iterable[Array], count: int) -> Iterator[list[Array]]:
    """Yield that many batches at a time: on four qubits a batch is one sample, which would keep only one thread
    busy."""
    pending = iter(batches)
    while some := list(islice(pending, count)):
        yield some


def _matched_jumps(reference: Array, samples: Array) -> Array:
    """Put the samples' jump operators (m, K, n, n) in the order, and give them the phases, of the reference's."""
    overlaps = reference @ dagger(samples)
    order = _assignments(-(abs(overlaps) ** 2))
    return np.take_along_axis(samples, order, -2) * np.exp(1j * np.angle(np.take_along_axis(overlaps, order, -1)))


def _spectrum_shifts(reference: Array, samples: Array) -> Array:
    """Return Re and Im of how far each eigenvalue moves, when they are paired to move least, (m, K, d², 2)."""
    shifts = samples[..., None, :] - reference[..., None]
    paired = np.take_along_axis(shifts, _assignments(abs(shifts) ** 2), -1)
    return np.concatenate([paired.real, paired.imag], axis=-1)


def _assignments(costs: Array) -> Array:
    """Return each row's column in the cheapest assignment, from (..., n, n) to (..., n, 1)."""
    columns = [linear_sum_assignment(each)[1] for each in costs.reshape(-1, *costs.shape[-2:])]
    return np.reshape(columns, (*costs.shape[:-1], 1))


def _apart(rates: Estimate) -> Array:
    """Return whether each rate's interval is clear of its neighbours'. Operators of equal rates mix freely."""
    gaps = rates.low[:, :-1] > rates.high[:, 1:]
    return np.pad(gaps, ((0, 0), (1, 0)), constant_values=True) & np.pad(gaps, ((0, 0), (0, 1)), constant_values=True)
