"""The parts of an analysis as entries of ``summary.json``."""

import math
from dataclasses import asdict
from itertools import combinations
from typing import Any

import numpy as np

from qlt.algebra.pauli import pauli_labels, qubits_of
from qlt.arrays import Array
from qlt.counts.pulses import PULSE_ERRORS, PULSES
from qlt.device.model.three_outcomes import CONFUSIONS
from qlt.device.results import Drift, FittedTerm, MarkovianFit, NoiseSpectrum, QubitNumbers, SweepNumbers, ThirdLevel
from qlt.estimates import Estimate
from qlt.estimators.results import Maps, Spam
from qlt.inference.results import GeneratorTerms, StepComparison

SUMMARY_FORMAT = 1
LEADING_JUMPS = 3
"""The summary has so many leading jump operators, and the last. The stored models hold them all."""


def spam_entry(spam: Spam, errors: Estimate | None = None) -> dict[str, Any]:
    entry = {"r2": spam.r2, "origin": spam.origin, "gauge": spam.gauge, "converged": spam.convergence.converged}
    names = ("starts_in_1", "reads_0_as_1", "reads_1_as_0")
    return entry | ({"errors": {name: _entries(errors[:, k]) for k, name in enumerate(names)}} if errors else {})


def map_entries(maps: Maps, elements: Estimate | None = None) -> list[dict[str, Any]]:
    """Describe each map, with the elements of one qubit's maps. Larger ones are left to the stored models."""
    names = ("r2", "chi2", "dof", "p_value", "rank", "determined")
    rows = [{"time": time, **{name: getattr(maps, name)[k] for name in names}} for k, time in enumerate(maps.times)]
    if elements is None or qubits_of(maps.ptm) > 1:
        return rows
    return [row | {"ptm": asdict(elements[k])} for k, row in enumerate(rows)]


def _entries(estimate: Estimate, *index: int) -> list[dict[str, float]]:
    names = ("value", "std", "low", "high")
    columns = (getattr(estimate, name)[index] for name in names)
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


def _flagged(entries: list[dict[str, float]], too_fast: Array | None, k: int) -> list[dict[str, float]]:
    if too_fast is None:
        return entries
    return [entry | {"too_fast": flag} for entry, flag in zip(entries, too_fast[k], strict=True)]


def generator_entry(terms: GeneratorTerms, k: int, time: float, reason: str, r2: float) -> dict[str, Any]:
    labels, determined = pauli_labels(qubits_of(terms.spectrum))[1:], not reason
    hamiltonian = _flagged(_entries(terms.hamiltonian, k), terms.hamiltonian_too_fast, k)
    rates = zip(
        _flagged(_entries(terms.rates, k), terms.rate_too_fast, k),
        terms.rate_resolved[k],
        terms.jump_resolved[k],
        strict=True,
    )
    return {
        "time": time,
        "determined": determined,
        "reason": reason or None,
        "r2": r2,
        "hamiltonian": dict(zip(labels, hamiltonian, strict=True)),
        "rates": [{**entry, "resolved": rate, "jump_resolved": jump} for entry, rate, jump in rates],
        "jumps": [
            {
                "rate_index": index,
                "coefficients": dict(zip(labels, terms.jumps[k, index], strict=True)),
                "error": np.linalg.norm(terms.jump_errors[k, index]),
            }
            for index in sorted({*range(LEADING_JUMPS), len(labels) - 1})
            if determined
        ],
        "spectrum": terms.spectrum[k] if determined else [],
        "spectrum_errors": terms.spectrum_errors[k] if determined else [],
    }


def markovian_entry(fit: MarkovianFit, qubits: int) -> dict[str, Any]:
    pairs = ["".join("Z" if q in pair else "I" for q in range(qubits)) for pair in combinations(range(qubits), 2)]
    labels = pauli_labels(qubits)[1:]
    return {
        "hamiltonian": dict(zip(labels, _entries(fit.hamiltonian), strict=True)),
        **{name: _entries(getattr(fit, name)) for name in ("rates", "t1", "t2", "detunings")},
        "couplings": dict(zip(pairs, _entries(fit.couplings), strict=True)),
        "chi2": fit.chi2,
        "dof": fit.dof,
        "p_value": fit.p_value,
        "converged": fit.convergence.converged,
        "terms": [_term_entry(term) for term in fit.terms],
        "general": fit.general,
        "wander": fit.wander and _qubit_entries(fit.wander),
        "pulses": fit.pulses and [_pulse_entries(fit.pulses[qubit]) for qubit in range(qubits)],
        "rotation": fit.rotation
        and {"angle": asdict(fit.rotation.angle), "axis": dict(zip(labels, _entries(fit.rotation.axis), strict=True))},
        "circuit": fit.circuit is not None,
        "alias_period": fit.alias_period,
        "rivals": [dict(zip(labels, rival, strict=True)) for rival in fit.rivals],
        "broken_times": fit.broken_times,
        "t2_echo": fit.t2_echo and _entries(fit.t2_echo),
        "echoed": fit.echoed,
        "leakage": fit.leakage and asdict(fit.leakage),
        "third_level": fit.third_level and _level_entry(fit.third_level),
        "lowest_rate": fit.time_local and {"times": fit.time_local.times, **asdict(fit.time_local.rates[:, -1])},
        "hidden_systems": [asdict(system) for system in fit.hidden_systems],
        "spectra": [_spectrum_entry(spectrum) for spectrum in fit.spectra],
        "held_out": [asdict(each) for each in fit.held_out],
        "sweeps": [_sweep_entry(sweep) for sweep in fit.sweeps],
        "pi_pulses": fit.pi_pulses
        and [dict(zip(("angle", "infidelity"), _entries(fit.pi_pulses, q), strict=True)) for q in range(qubits)],
    }


def _level_entry(level: ThirdLevel) -> dict[str, Any]:
    confusion = level.confusion and {name: _entries(level.confusion[:, k]) for k, name in enumerate(CONFUSIONS)}
    return asdict(level) | {"lifetime": _entries(level.lifetime), "confusion": confusion}


def _spectrum_entry(spectrum: NoiseSpectrum) -> dict[str, Any]:
    return asdict(spectrum) | {"density": _entries(spectrum.density)}


def _sweep_entry(sweep: SweepNumbers) -> dict[str, Any]:
    by_qubit = {name: getattr(sweep, name) for name in ("contrast", "contrast_change")}
    return asdict(sweep) | {name: estimate and _entries(estimate) for name, estimate in by_qubit.items()}


def _term_entry(term: FittedTerm) -> dict[str, Any]:
    return {name: getattr(term, name) for name in ("name", "kind", "operator", "qubits")} | asdict(term.estimate)


def _qubit_entries(numbers: QubitNumbers) -> dict[str, Any]:
    return {name: _entries(getattr(numbers, name)) for name in ("t1", "t2", "detunings")}


def _pulse_entries(errors: Estimate) -> dict[str, Any]:
    return {name: dict(zip(PULSE_ERRORS, _entries(errors, row), strict=True)) for row, name in enumerate(PULSES)}


def drift_entry(drift: Drift) -> dict[str, Any]:
    jobs = [
        {
            "job": job.job,
            "timestamp": job.timestamp,
            **_qubit_entries(job.numbers),
            "t2_echo": job.t2_echo and _entries(job.t2_echo),
        }
        for job in drift.jobs
    ]
    return {**asdict(drift), "jobs": jobs}


def dt_entries(comparison: StepComparison) -> list[dict[str, float]]:
    return [
        {"time": time, **{name: getattr(comparison, name)[row] for name in ("dt", "r2", "difference", "noise")}}
        for row, time in enumerate(comparison.times)
    ]


def plain(value: Any) -> Any:
    """Convert to JSON types only, with None for whatever is not finite."""
    match value:
        case dict():
            return {key: plain(item) for key, item in value.items()}
        case np.ndarray() | np.generic():
            return plain(value.tolist())
        case list() | tuple():
            return [plain(item) for item in value]
        case complex():
            return plain([value.real, value.imag])
        case float():
            return value if math.isfinite(value) else None
    return value
