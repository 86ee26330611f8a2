"""From samples of generators to the canonical form with its errors. Samples stream through and are not kept."""

from collections.abc import Iterable

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import stdtrit

from qlt.algebra.lindblad import CanonicalForm, canonical_form, spectrum, split_generator
from qlt.arrays import Array, dagger
from qlt.inference.intervals.sorted_rates import unrepelled_rates
from qlt.inference.results import BootstrapRecord, Estimate, GeneratorTerms

_COVERAGE = 0.95
_KEPT_SAMPLES = 24
"""Whole matrices of noise, which keeps memory flat. They give the repulsion of the rates to a fifth of its scatter."""
_STABLE_JUMP = 0.5
"""The RMS distance between a unit jump operator and its samples, up to which it counts as resolved."""


def coverage_factor(samples: int) -> float:
    """Standard errors in half a 95% interval: 1.96, and more when few samples estimate the error."""
    return float(stdtrit(samples, (1 + _COVERAGE) / 2))


def rms_estimate(value: Array, samples: Array) -> Estimate:
    """The paper's error: the RMS deviation of the samples (M, ...) from the original estimate."""
    std = np.sqrt(np.mean((samples - value) ** 2, axis=0))
    half = coverage_factor(len(samples)) * std
    return Estimate(value, std, value - half, value + half)


def rate_estimate(kossakowski: Array, samples: Array, noise: Array) -> Estimate:
    """The sorted rates of (K, n, n), from samples of them (M, K, n) and of the matrix's error (m, K, n, n).

    The interval holds both readings of the spectrum: that its gaps are real, and that noise made them.
    """
    value = np.linalg.eigvalsh(kossakowski)[:, ::-1]
    packed, scatter = np.array(
        [unrepelled_rates(*pair) for pair in zip(kossakowski, noise.swapaxes(0, 1), strict=True)]
    ).swapaxes(0, 1)
    half = coverage_factor(max(len(samples) - 1, 1)) * np.maximum(samples.std(axis=0), scatter)
    if len(samples) == 1:
        half = np.full_like(half, np.inf)
    low, high = np.minimum(value, packed) - half, np.maximum(value, packed) + half
    return Estimate(value, rms_estimate(value, samples).std, low, high)


def generator_terms(
    generators: Array, batches: Iterable[Array], requested: int
) -> tuple[GeneratorTerms, BootstrapRecord | None]:
    """The terms of generators (K, d², d²), NaN where undetermined, from batches (m, K, d², d²) of their samples.

    A sample with a NaN at a determined time has failed: it is counted, and left out.
    """
    known = np.isfinite(generators).all(axis=(1, 2))
    form, kossakowski = canonical_form(generators[known]), split_generator(generators[known])[1]
    hamiltonians, rates = [], []
    noise: list[Array] = []
    eigenvalues = spectrum(generators[known])
    jump_squares, spectrum_squares, failed = np.zeros(form.jumps.shape), np.zeros((*eigenvalues.shape, 2)), 0
    for batch in batches if known.any() else ():
        sound = np.isfinite(batch[:, known]).all(axis=(1, 2, 3))
        failed += int(np.sum(~sound))
        for sample in batch[sound]:
            other = canonical_form(sample[known])
            hamiltonians.append(other.hamiltonian)
            rates.append(other.rates.copy())
            jump_squares += abs(_matched_jumps(form, other) - form.jumps) ** 2
            spectrum_squares += _spectrum_shifts(eigenvalues, spectrum(sample[known])) ** 2
            if len(noise) < _KEPT_SAMPLES:
                noise.append(split_generator(sample[known])[1] - kossakowski)

    def spread(values: Array, missing: object = np.nan) -> Array:
        full = np.full((len(generators), *values.shape[1:]), missing, dtype=values.dtype)
        full[known] = values
        return full

    def spread_estimate(estimate: Estimate) -> Estimate:
        return Estimate(*map(spread, (estimate.value, estimate.std, estimate.low, estimate.high)))

    if rates:
        hamiltonian = rms_estimate(form.hamiltonian, np.array(hamiltonians))
        rate = rate_estimate(kossakowski, np.array(rates), np.array(noise))
    else:
        hamiltonian, rate = Estimate.bare(form.hamiltonian), Estimate.bare(form.rates)
    jump_errors, spectrum_errors = (np.sqrt(sums / (len(rates) or np.nan)) for sums in (jump_squares, spectrum_squares))
    rate_resolved = (rate.low > 0) | (rate.high < 0)
    jump_resolved = rate_resolved & _apart(rate) & (np.linalg.norm(jump_errors, axis=-1) < _STABLE_JUMP)
    terms = GeneratorTerms(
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
        return terms, None
    shape = (len(rates), len(generators), generators.shape[-1] - 1)
    recorded = (np.array([spread(sample) for sample in samples]).reshape(shape) for samples in (hamiltonians, rates))
    return terms, BootstrapRecord(requested, failed, *recorded)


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
