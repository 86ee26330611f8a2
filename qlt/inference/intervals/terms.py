"""From samples of generators to the canonical form with its errors. Samples stream through and are not kept."""

from collections.abc import Iterable, Iterator
from itertools import accumulate, islice

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import stdtrit

from qlt.algebra.lindblad import CanonicalForm, canonical_form, spectrum, split_generator
from qlt.algebra.pauli import qubits_of
from qlt.arrays import Array, dagger
from qlt.estimates import Estimate
from qlt.inference.intervals.sorted_rates import rate_bounds
from qlt.inference.results import BootstrapRecord, GeneratorTerms
from qlt.threads import in_parallel, workers

_COVERAGE = 0.95
_MATCHED_SAMPLES = {1: 100, 2: 40, 3: 24, 4: 12}
"""By qubits, as far as cost and memory allow. These give the errors of the jumps and of the spectrum, and the repulsion
of the rates, which scatters less in a larger matrix."""
_STABLE_JUMP = 0.5
"""The RMS distance between a unit jump operator and its samples, up to which it counts as resolved."""


def coverage_factor(samples: int, pool: int | None = None) -> float:
    """Standard errors in half a 95% interval: 1.96, and more when few samples estimate the error."""
    return float(stdtrit(min(samples, pool or samples), (1 + _COVERAGE) / 2))


def rms_estimate(value: Array, samples: Array, pool: int | None = None) -> Estimate:
    """The paper's error: the RMS deviation of the samples (M, ...) from the original estimate.

    ``pool``: the number of independent draws from which the samples were made, if that is limited.
    """
    std = np.sqrt(np.mean((samples - value) ** 2, axis=0))
    half = coverage_factor(len(samples), pool) * std
    return Estimate(value, std, value - half, value + half)


def rate_estimate(
    kossakowski: Array, samples: Array, noise: Array, pool: int | None = None, bias: Array | None = None
) -> Estimate:
    """The sorted rates of (K, n, n), from samples of them (M, K, n) and of the matrix's error (m, K, n, n).

    ``bias``: samples of the part of that error which smoothing causes.
    """
    value = np.linalg.eigvalsh(kossakowski)[:, ::-1]
    std = rms_estimate(value, samples).std
    if len(samples) == 1:
        return Estimate(value, std, value - np.inf, value + np.inf)
    factor = coverage_factor(len(samples) - 1, pool)
    smoothed, total = (np.mean(abs(each) ** 2, axis=(0, 2, 3)) for each in (0 * noise if bias is None else bias, noise))
    shares = np.fmin(smoothed / total.clip(min=1e-300), 1)
    bounds = in_parallel(
        lambda k: rate_bounds(kossakowski[k], samples[:, k], noise[:, k], factor, shares[k]), range(len(value))
    )
    return Estimate(value, std, *np.swapaxes(bounds, 0, 1))


def generator_terms(
    generators: Array, batches: Iterable[Array], requested: int, pool: int | None = None, biased: Array | None = None
) -> tuple[GeneratorTerms, BootstrapRecord | None]:
    """The terms of generators (K, d², d²), NaN where undetermined, from batches (m, K, d², d²) of their samples.

    A sample with a NaN at a determined time has failed: it is counted, and left out. ``biased`` are samples whose only
    error is that of smoothing.
    """
    known = np.isfinite(generators).all(axis=(1, 2))
    form, kossakowski = canonical_form(generators[known]), split_generator(generators[known])[1]
    hamiltonians: list[Array] = []
    rates: list[Array] = []
    noise: list[Array] = []
    eigenvalues = spectrum(generators[known])
    jump_squares, spectrum_squares, failed = np.zeros(form.jumps.shape), np.zeros((*eigenvalues.shape, 2)), 0

    def examine(task: tuple[int, Array]) -> tuple[Array, Array, list[tuple[Array, Array, Array]]]:
        first, samples = task
        terms, matrices = split_generator(samples)
        matched = max(_MATCHED_SAMPLES[qubits_of(generators)] - first, 0)
        values, errors = np.empty(terms.shape), []
        values[matched:] = np.linalg.eigvalsh(matrices[matched:])[..., ::-1]
        for number, sample in enumerate(samples[:matched]):
            other = canonical_form(sample)
            jumps, shifts = _matched_jumps(form, other) - form.jumps, _spectrum_shifts(eigenvalues, spectrum(sample))
            values[number] = other.rates
            errors.append((abs(jumps) ** 2, shifts**2, matrices[number] - kossakowski))
        return terms, values, errors

    for batch in _joined(batches, workers()) if known.any() else ():
        sound = np.isfinite(batch[:, known]).all(axis=(1, 2, 3))
        failed += int(np.sum(~sound))
        parts = np.array_split(batch[sound][:, known], workers())
        firsts = accumulate(map(len, parts), initial=len(rates))
        for terms, values, errors in in_parallel(examine, list(zip(firsts, parts, strict=False))):
            hamiltonians += list(terms)
            rates += list(values)
            for jump_square, spectrum_square, error in errors:
                jump_squares += jump_square
                spectrum_squares += spectrum_square
                noise.append(error)

    def spread(values: Array, missing: object = np.nan) -> Array:
        full = np.full((len(generators), *values.shape[1:]), missing, dtype=values.dtype)
        full[known] = values
        return full

    def spread_estimate(estimate: Estimate) -> Estimate:
        return Estimate(*map(spread, (estimate.value, estimate.std, estimate.low, estimate.high)))

    if rates:
        hamiltonian = rms_estimate(form.hamiltonian, np.array(hamiltonians), pool)
        bias = None if biased is None else split_generator(biased[:, known])[1] - kossakowski
        rate = rate_estimate(kossakowski, np.array(rates), np.array(noise), pool, bias)
    else:
        hamiltonian, rate = Estimate.bare(form.hamiltonian), Estimate.bare(form.rates)
    jump_errors, spectrum_errors = (np.sqrt(sums / (len(noise) or np.nan)) for sums in (jump_squares, spectrum_squares))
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
    )
    if not requested:
        return found, None
    shape = (len(rates), len(generators), generators.shape[-1] - 1)
    recorded = (np.array([spread(sample) for sample in samples]).reshape(shape) for samples in (hamiltonians, rates))
    return found, BootstrapRecord(requested, failed, *recorded)


def _joined(batches: Iterable[Array], count: int) -> Iterator[Array]:
    """That many at a time: on four qubits a batch is one sample, which would keep only one thread busy."""
    pending = iter(batches)
    while some := list(islice(pending, count)):
        yield np.concatenate(some)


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
