"""An analysis as plain JSON types."""

import math
from dataclasses import asdict
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from qlt.algebra.pauli import pauli_labels
from qlt.inference.results import Estimate, MarkovianFit, StepComparison

if TYPE_CHECKING:
    from qlt.inference.findings import Analysis

SUMMARY_FORMAT = 1
LEADING_JUMPS = 3
"""Jump operators in the summary: the leading ones and the last. The stored models hold them all."""


def summarize(analysis: "Analysis") -> dict[str, Any]:
    spam, maps, record = analysis.spam, analysis.maps, analysis.bootstrap
    map_fields = ("r2", "chi2", "dof", "p_value", "rank", "determined")
    summary = {
        "format": SUMMARY_FORMAT,
        "qubits": analysis.qubits,
        "time_unit": analysis.time_unit,
        "estimator": analysis.estimator,
        "warnings": analysis.warnings,
        "verdict": asdict(analysis.verdict),
        "spam": {"r2": spam.r2, "origin": spam.origin, "gauge": spam.gauge, "converged": spam.convergence.converged},
        "maps": [{"time": t, **{f: getattr(maps, f)[k] for f in map_fields}} for k, t in enumerate(maps.times)],
        "generators": [_generator(analysis, k) for k in range(len(analysis.times))],
        "markovian_fit": analysis.markovian_fit and _markovian_fit(analysis.markovian_fit, analysis.qubits),
        "bootstrap": {"samples": record.requested if record else 0, "failed": record.failed if record else 0},
        "dt_comparison": _dt_comparison(analysis.dt_comparison) if analysis.dt_comparison else [],
    }
    if analysis.accuracy:
        summary["truth"] = asdict(analysis.accuracy)
    return _plain(summary)


def _entries(estimate: Estimate, *index: int) -> list[dict[str, float]]:
    names = ("value", "std", "low", "high")
    columns = (getattr(estimate, name)[index] for name in names)
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


def _generator(analysis: "Analysis", k: int) -> dict[str, Any]:
    terms, labels = analysis.terms, pauli_labels(analysis.qubits)[1:]
    determined = not analysis.undetermined[k]
    rates = zip(_entries(terms.rates, k), terms.rate_resolved[k], terms.jump_resolved[k], strict=True)
    return {
        "time": analysis.times[k],
        "determined": determined,
        "reason": analysis.undetermined[k] or None,
        "r2": analysis.r2[k],
        "hamiltonian": dict(zip(labels, _entries(terms.hamiltonian, k), strict=True)),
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


def _markovian_fit(fit: MarkovianFit, qubits: int) -> dict[str, Any]:
    pairs = ["".join("Z" if q in pair else "I" for q in range(qubits)) for pair in combinations(range(qubits), 2)]
    return {
        "hamiltonian": dict(zip(pauli_labels(qubits)[1:], _entries(fit.hamiltonian), strict=True)),
        **{name: _entries(getattr(fit, name)) for name in ("rates", "t1", "t2", "detunings")},
        "couplings": dict(zip(pairs, _entries(fit.couplings), strict=True)),
        "chi2": fit.chi2,
        "dof": fit.dof,
        "p_value": fit.p_value,
        "converged": fit.convergence.converged,
    }


def _dt_comparison(comparison: StepComparison) -> list[dict[str, float]]:
    return [
        {"time": time, **{name: getattr(comparison, name)[row] for name in ("dt", "r2", "difference", "noise")}}
        for row, time in enumerate(comparison.times)
    ]


def _plain(value: Any) -> Any:
    match value:
        case dict():
            return {key: _plain(item) for key, item in value.items()}
        case np.ndarray() | np.generic():
            return _plain(value.tolist())
        case list() | tuple():
            return [_plain(item) for item in value]
        case complex():
            return _plain([value.real, value.imag])
        case float():
            return value if math.isfinite(value) else None
    return value
