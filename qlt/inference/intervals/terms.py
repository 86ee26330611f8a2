"""From samples of generators to the canonical form with its errors. Samples stream through and are not kept."""

from collections.abc import Iterable, Iterator
from itertools import accumulate, islice

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import stdtrit

from qlt.algebra.lindblad import CanonicalForm, canonical_form, spectrum, split_generator
from qlt.algebra.pauli import qubits_of
from qlt.arrays import Array, dagger, transpose
from qlt.estimates import Estimate
from qlt.estimators.generator.protocol import Readout, SmoothingError
from qlt.inference.intervals.sorted_rates import rate_bounds
from qlt.inference.results import BootstrapRecord, GeneratorTerms
from qlt.threads import in_parallel, workers

_COVERAGE = 0.95
_MATCHED_SAMPLES = {1: 100, 2: 24, 3: 24, 4: 12}
"""By qubits, as far as their cost allows. These give the errors of the jumps and of the spectrum."""
_STABLE_JUMP = 0.5
"""The RMS distance between a unit jump operator and its samples, up to which it counts as resolved."""
_PARTS = 4
"""Of each batch, for the threads. Rounding depends on a part's size, so that must not depend on their number."""


def coverage_factor(samples: int, pool: int | None = None) -> float:
    """Standard errors in half a 95% interval: 1.96, and more when few samples estimate the error."""
    return float(stdtrit(min(samples, pool or samples), (1 + _COVERAGE) / 2))


def rms_estimate(value: Array, samples: Array, pool: int | None = None, further: Array | float = 0) -> Estimate:
    """The paper's error: the RMS deviation of the samples (M, ...) from the original estimate.

    ``pool``: the number of independent draws from which the samples were made, if that is limited.
    ``further``: the mean square of an error that the samples leave out.
    """
    std = np.sqrt(np.mean((samples - value) ** 2, axis=0) + further)
    half = coverage_factor(len(samples), pool) * std
    return Estimate(value, std, value - half, value + half)


def rate_estimate(value: Array, samples: Array, variance: Array, pool: int | None, further: Array) -> Estimate:
    """As ``rms_estimate``, for sorted rates (K, n). ``variance`` is that of K's error in its eigenbasis, (K, n, n)."""
    std = rms_estimate(value, samples, pool, further).std
    if len(samples) == 1:
        return Estimate(value, std, value - np.inf, value + np.inf)
    variance = variance + further[..., None] * np.eye(value.shape[-1])
    return Estimate(value, std, *rate_bounds(value, variance, coverage_factor(len(samples), pool)))


def readout_of(generators: Array) -> Readout:
    """How a change of the generators (K, d², d²) moves each h_P, and then each rate, to first order."""
    form = canonical_form(generators)
    jumps, losses = form.jumps, form.rates.clip(min=1e-300)

    def response(changes: Array) -> Array:
        hamiltonian, kossakowski = split_generator(changes)
        return np.concatenate([hamiltonian, np.sum(jumps.conj() @ kossakowski * jumps, axis=-1).real], axis=-1)

    return Readout(response, 2, np.hstack([0 * losses, losses / losses.sum(axis=-1, keepdims=True)]))


def generator_terms(
    generators: Array,
    batches: Iterable[Array],
    requested: int,
    pool: int | None = None,
    smoothing: SmoothingError | None = None,
) -> tuple[GeneratorTerms, BootstrapRecord | None]:
    """The terms of generators (K, d², d²), NaN where undetermined, from batches (m, K, d², d²) of their samples.

    A sample with a NaN at a determined time has failed: it is counted, and left out. ``smoothing`` is the error that
    the samples leave out, of the numbers of ``readout_of`` at the determined times.
    """
    known = np.isfinite(generators).all(axis=(1, 2))
    form, kossakowski = canonical_form(generators[known]), split_generator(generators[known])[1]
    hamiltonians: list[Array] = []
    rates: list[Array] = []
    eigenvalues, most_matched = spectrum(generators[known]), _MATCHED_SAMPLES[qubits_of(generators)]
    jump_squares, spectrum_squares, failed = np.zeros(form.jumps.shape), np.zeros((*eigenvalues.shape, 2)), 0
    squares = np.zeros(kossakowski.shape)

    def examine(task: tuple[int, Array]) -> tuple[Array, Array, Array, list[tuple[Array, Array]]]:
        first, samples = task
        terms, matrices = split_generator(samples)
        matched = max(most_matched - first, 0)
        values, errors = np.empty(terms.shape), []
        values[matched:] = np.linalg.eigvalsh(matrices[matched:])[..., ::-1]
        for number, sample in enumerate(samples[:matched]):
            other = canonical_form(sample)
            jumps, shifts = _matched_jumps(form, other) - form.jumps, _spectrum_shifts(eigenvalues, spectrum(sample))
            values[number] = other.rates
            errors.append((abs(jumps) ** 2, shifts**2))
        return terms, values, abs(form.jumps.conj() @ (matrices - kossakowski) @ transpose(form.jumps)) ** 2, errors

    for some in _grouped(batches, workers()) if known.any() else ():
        sound = [batch[np.isfinite(batch[:, known]).all(axis=(1, 2, 3))][:, known] for batch in some]
        failed += sum(map(len, some)) - sum(map(len, sound))
        parts = [part for batch in sound for part in np.array_split(batch, _PARTS) if len(part)]
        firsts = accumulate(map(len, parts), initial=len(rates))
        for terms, values, turned, errors in in_parallel(examine, list(zip(firsts, parts, strict=False))):
            hamiltonians += list(terms)
            rates += list(values)
            for square in turned:  # One by one, so that the sum does not depend on the number of threads.
                squares += square
            for jump_square, spectrum_square in errors:
                jump_squares += jump_square
                spectrum_squares += spectrum_square

    def spread(values: Array, missing: object = np.nan) -> Array:
        full = np.full((len(generators), *values.shape[1:]), missing, dtype=values.dtype)
        full[known] = values
        return full

    def spread_estimate(estimate: Estimate) -> Estimate:
        return Estimate(*map(spread, (estimate.value, estimate.std, estimate.low, estimate.high)))

    shape = (len(kossakowski), 2 * kossakowski.shape[-1])
    smoothing = smoothing or SmoothingError(np.zeros(shape), np.zeros(shape), np.zeros(shape, dtype=bool))
    further, too_fast = np.split(smoothing.mean_square, 2, axis=1), np.zeros(shape, dtype=bool)
    if rates:
        hamiltonian = rms_estimate(form.hamiltonian, np.array(hamiltonians), pool, further[0])
        rate = rate_estimate(form.rates, np.array(rates), squares / len(rates), pool, further[1])
        noise = np.hstack([hamiltonian.std**2 - further[0], np.diagonal(squares, axis1=1, axis2=2) / len(rates)])
        too_fast = smoothing.fast & (smoothing.mean_square > noise)
        # The jumps and the spectrum have no series of their own, so they get the share of bias that the terms show.
        scale = (1 + np.sum(smoothing.bias**2, axis=1) / noise.sum(axis=1).clip(min=1e-300))[:, None, None]
        jump_errors, spectrum_errors = (
            np.sqrt(scale * sums / min(len(rates), most_matched)) for sums in (jump_squares, spectrum_squares)
        )
    else:
        hamiltonian, rate = Estimate.bare(form.hamiltonian), Estimate.bare(form.rates)
        jump_errors, spectrum_errors = np.nan * jump_squares, np.nan * spectrum_squares
    rate_resolved = (rate.low > 0) | (rate.high < 0)
    jump_resolved = rate_resolved & _apart(rate) & (np.linalg.norm(jump_errors, axis=-1) < _STABLE_JUMP)
    found = GeneratorTerms(
        spread_estimate(hamiltonian),
        spread_estimate(rate),
        spread(form.jumps),
        spread(jump_errors),
        spread(rate_resolved, False),
        spread(jump_resolved, False),
        spread(eigenvalues),
        spread(spectrum_errors),
        *(spread(flags, False) if rates else None for flags in np.split(too_fast, 2, axis=1)),
    )
    if not requested:
        return found, None
    sizes = (len(rates), len(generators), generators.shape[-1] - 1)
    recorded = (np.array([spread(sample) for sample in samples]).reshape(sizes) for samples in (hamiltonians, rates))
    return found, BootstrapRecord(requested, failed, *recorded)


def _grouped(batches: Iterable[Array], count: int) -> Iterator[list[Array]]:
    """That many at a time: on four qubits a batch is one sample, which would keep only one thread busy."""
    pending = iter(batches)
    while some := list(islice(pending, count)):
        yield some


def _matched_jumps(reference: CanonicalForm, sample: CanonicalForm) -> Array:
    """The sample's jump operators in the order, and with the phases, that best match the reference's."""
    matched = np.empty_like(sample.jumps)
    for k, overlaps in enumerate(reference.jumps @ dagger(sample.jumps)):
        rows, columns = linear_sum_assignment(abs(overlaps) ** 2, maximize=True)
        matched[k] = sample.jumps[k, columns] * np.exp(1j * np.angle(overlaps[rows, columns]))[:, None]
    return matched


def _spectrum_shifts(reference: Array, sample: Array) -> Array:
    """Re and Im of how far each eigenvalue moves, when they are paired so that they move least, (K, d², 2)."""
    shifts = sample[:, None, :] - reference[:, :, None]
    paired = np.array([each[linear_sum_assignment(abs(each) ** 2)] for each in shifts])
    return np.stack([paired.real, paired.imag], axis=-1)


def _apart(rates: Estimate) -> Array:
    """Whether each rate's interval is clear of its neighbours'. Operators of equal rates mix freely."""
    gaps = rates.low[:, :-1] > rates.high[:, 1:]
    return np.pad(gaps, ((0, 0), (1, 0)), constant_values=True) & np.pad(gaps, ((0, 0), (0, 1)), constant_values=True)
