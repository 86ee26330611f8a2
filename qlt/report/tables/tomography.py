"""Tables of plain text, which the terminal aligns and the page marks up."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qlt.arrays import Array
from qlt.estimates import Estimate
from qlt.estimators.spam.model import qubit_errors
from qlt.report.text.formatting import fraction, interval, number
from qlt.report.text.wording import LIKE_ZERO, TOO_FAST
from qlt.report.views.view import View
from qlt.wording import p_value_text

SYSTEMATIC = "systematic error"
_HAMILTONIAN_TERMS = 3
_JUMP_TERMS = 4


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    """The last cell of a short row spans the columns that remain."""

    def without_last_column(self) -> "Table":
        return Table(self.header[:-1], [row[:-1] for row in self.rows])


def hamiltonian_table(view: View, times: Array) -> Table:
    """List the largest terms, at those of the indices ``times`` that are determined."""
    strings = view.term_order[:_HAMILTONIAN_TERMS]
    rows = [
        [view.time(view.analysis.times[k]), *(_term(view, k, string) for string in strings)]
        for k in times[view.determined[times]]
    ]
    return Table([view.time_unit.label("t"), *(view.energy_unit.label(f"h {view.labels[s]}") for s in strings)], rows)


def rate_table(view: View, times: Array) -> Table:
    """List the two highest rates and the lowest, at those of the indices ``times`` that are determined."""
    analysis, rates = view.analysis, (0, 1, len(view.labels) - 1)
    rows = [
        [view.time(analysis.times[k]), *(_rate(view, k, rate) for rate in rates), fraction(analysis.r2[k])]
        for k in times[view.determined[times]]
    ]
    return Table([view.time_unit.label("t"), *(view.rate_unit.label(view.rate_name(r)) for r in rates), "R2"], rows)


def all_terms_table(view: View) -> Table:
    terms = [[f"h {view.labels[s]}", *(_term(view, k, s) for k in view.detailed)] for s in view.term_order]
    rates = [[view.rate_name(r), *(_rate(view, k, r) for k in view.detailed)] for r in range(len(terms))]
    return Table(["", *(view.moment(view.analysis.times[k]) for k in view.detailed)], terms + rates)


def jump_table(view: View) -> Table:
    terms = view.analysis.terms
    rows = [
        [
            view.time(view.analysis.times[k]),
            f"J{rate + 1}",
            _rate(view, k, rate),
            view.jump_name(k, rate),
            _operator(terms.jumps[k, rate], view.labels),
            number(float(np.linalg.norm(terms.jump_errors[k, rate])), 2),
            "resolved" if terms.jump_resolved[k, rate] else "unresolved",
        ]
        for k in view.detailed
        for rate in view.main_rates
    ]
    header = [view.time_unit.label("t"), "", view.rate_unit.label("rate"), "process", "largest terms", "error", ""]
    return Table(header, rows)


def step_table(view: View) -> Table:
    """List the estimates from each dt, if the analysis compared several."""
    header = [view.time_unit.label("t"), view.time_unit.label("dt"), "R2", "difference", "shot noise", ""]
    if (steps := view.analysis.dt_comparison) is None:
        return Table(header, [])
    columns = zip(steps.times, steps.dt, steps.r2, steps.difference, steps.noise, strict=True)
    rows = [
        [view.time(time), view.time(dt), fraction(r2), number(gap, 2), number(noise, 2), _judge_step(gap, noise)]
        for time, dt, r2, gap, noise in columns
    ]
    return Table(header, rows)


def map_table(view: View) -> Table:
    maps, accuracy = view.analysis.maps, view.analysis.accuracy
    header = [view.time_unit.label("t"), "R2", "χ²/dof", "fit", "Kraus rank", "least singular value", "settings"]
    rows = [
        [
            view.time(time),
            fraction(maps.r2[k]),
            number(maps.chi2[k] / maps.dof[k] if maps.dof[k] > 0 else np.nan),
            p_value_text(maps.p_value[k]) if np.isfinite(maps.p_value[k]) else "untested",
            number(maps.rank[k]),
            number(view.singular_values[k, -1] if maps.determined[k] else np.nan, 2),
            "enough" if maps.determined[k] else "too few",
            *([fraction(accuracy.map_fidelity[k])] if accuracy else []),
        ]
        for k, time in enumerate(maps.times)
    ]
    return Table([*header, *(["fidelity"] if accuracy else [])], rows)


def spam_table(view: View) -> Table:
    spam, errors = view.analysis.spam, view.analysis.spam_errors
    if errors is None:
        cells = [[f"{100 * value:.2f}%" for value in row] for row in qubit_errors(spam.rho, spam.povm)]
    else:
        columns = 100 * np.stack([errors.value, errors.low, errors.high], axis=-1)
        cells = [[f"{value:.2f}% [{low:.2f}, {high:.2f}]" for value, low, high in row] for row in columns]
    if view.truth is not None:
        for row, true_row in zip(cells, qubit_errors(view.truth.rho, view.truth.povm), strict=True):
            row[:] = [f"{cell} (true {100 * value:.2f}%)" for cell, value in zip(row, true_row, strict=True)]
    header = ["qubit", "starts in 1", "0 is read as 1", "1 is read as 0"]
    return Table(header, [[str(qubit + 1), *row] for qubit, row in enumerate(cells)])


def confusion_matrix(povm: Array) -> Array:
    """Return P(outcome | basis state) = ⟨s|M_l|s⟩, indexed [l, s]."""
    return np.diagonal(povm, axis1=1, axis2=2).real


def _judge_step(difference: float, noise: float) -> str:
    if difference == 0:
        return "reported"
    if np.isnan(difference) or np.isnan(noise):
        return "untested"
    if difference <= 2 * noise:
        return "within noise"
    return SYSTEMATIC if difference > 1e-3 else "negligible"


def _cell(estimate: Estimate, index: tuple[int, int], like_zero: bool, too_fast: Array | None) -> str:
    if np.isnan(estimate.value[index]):
        return "undetermined"
    text = interval(*(float(part[index]) for part in (estimate.value, estimate.low, estimate.high)))
    text += TOO_FAST if too_fast is not None and too_fast[index] else ""
    return f"{text} {LIKE_ZERO}" if like_zero else text


def _term(view: View, time: int, string: int) -> str:
    too_fast = view.analysis.terms.hamiltonian_too_fast
    return _cell(view.hamiltonian, (time, string), view.term_like_zero[time, string], too_fast)


def _rate(view: View, time: int, rate: int) -> str:
    return _cell(view.rates, (time, rate), view.rate_like_zero[time, rate], view.analysis.terms.rate_too_fast)


def _operator(coefficients: Array, labels: Sequence[str]) -> str:
    """
    >>> _operator(np.array([0.707, -0.707j, 0.001]), "XYZ")
    '0.71 X - 0.71i Y'
    """
    visible = [k for k in np.argsort(-abs(coefficients).round(9), kind="stable") if abs(coefficients[k]) >= 0.01]
    text = " + ".join(f"{_complex(coefficients[k])} {labels[k]}" for k in visible[:_JUMP_TERMS])
    return text.replace("+ -", "- ") + (" + …" if len(visible) > _JUMP_TERMS else "")


def _complex(value: complex) -> str:
    if abs(value.imag) < 0.005:
        return f"{value.real:.2f}"
    return f"{value.imag:.2f}i" if abs(value.real) < 0.005 else f"({value.real:.2f}{value.imag:+.2f}i)"
