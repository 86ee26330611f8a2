"""The error budget of a typical wait, or of one repetition of the gate, and how well the model predicts."""

import re

import numpy as np

from qlt.device.results import MarkovianFit
from qlt.estimates import Estimate
from qlt.predictions.results import ErrorBudget
from qlt.report.tables.device import DEGREES, PERCENT, signed
from qlt.report.tables.tomography import Table
from qlt.report.text.formatting import estimate_text, number
from qlt.report.views.units import Unit
from qlt.report.views.view import View

_PER_MILLION = Unit("per million", 1e6)
_LEAST_IN_PERCENT = 1e-3
_ROUNDING = 1e-14
_NEGLIGIBLE = 1e-3
"""A part whose whole interval lies within this share of the total is shown as a bound, and not as a row of zeros."""
_SPLITTING = re.compile(r"(?<=splitting )[0-9][0-9.e+-]*")
_LONGEST_LABEL = 60


def subject(view: View, budget: ErrorBudget) -> str:
    if view.counts_gates:
        return "one repetition of the gate"
    return f"a wait of {view.time(budget.duration)} {view.time_unit.name}".rstrip()


def gate_table(budget: ErrorBudget) -> Table:
    if (gate := budget.gate) is None:
        return Table([], [])
    unit = _unit(budget)
    rows = [
        [unit.label("error per gate"), estimate_text(unit.convert(gate.error_per_gate))],
        [DEGREES.label("over-rotation"), signed(DEGREES.convert(gate.over_rotation))],
        *[[DEGREES.label("tilt of the axis"), signed(DEGREES.convert(gate.tilt))]] * (gate.name != "I"),
    ]
    return Table([f"against {gate.name}" + ", the nearest usual gate" * gate.guessed, ""], rows)


def parts_table(view: View, budget: ErrorBudget) -> Table:
    """List the budget's parts, the largest first, and then the total and what each remedy leaves."""
    unit, total = _unit(budget), float(budget.total.value)

    def with_unit(found: re.Match[str]) -> str:
        cycles = view.frequency_unit(splitting := float(found[0]))
        return f"{number(splitting * cycles.factor)} {cycles.name}"

    def row(name: str, part: Estimate, remedies: tuple[str, ...]) -> list[str]:
        share = f"{number(round(100 * float(part.value) / total))}%" if total > 0 else ""
        negligible = np.max(np.abs([part.low, part.high])) < _NEGLIGIBLE * total
        size = f"< {number(_NEGLIGIBLE * total * unit.factor, 2)}" if negligible else signed(unit.convert(part))
        return [_SPLITTING.sub(with_unit, name), size, share, ", ".join(remedies)]

    names = sorted(budget.parts, key=lambda name: -np.nan_to_num(budget.parts[name].value))
    rows = [row(name, budget.parts[name], budget.removed_by[name]) for name in names if not _absent(budget.parts[name])]
    rows.append(row("total", budget.total, ()))
    rows += [row(f"left after {remedy}", left, ()) for remedy, left in budget.after.items()]
    return Table(["cause", unit.label("process infidelity"), "share", "reduced by"], rows)


def held_out_table(fit: MarkovianFit) -> Table:
    """List the root mean square errors of the predicted probabilities."""
    rows = [
        [
            each.sequence[:_LONGEST_LABEL] + ("" if each.whole else ", every third wait"),
            str(each.waits),
            *(f"{miss:.4f}" for miss in (each.miss, each.fitted_miss, each.shot_noise)),
        ]
        for each in fit.held_out
    ]
    return Table(["left out", "waits", "miss when left out", "miss when fitted", "shot noise"], rows)


def _absent(part: Estimate) -> bool:
    """Return whether the model has no term of the part's kind."""
    return bool(abs(part.value) < _ROUNDING and not part.high > _ROUNDING)


def _unit(budget: ErrorBudget) -> Unit:
    return _PER_MILLION if budget.total.value < _LEAST_IN_PERCENT else PERCENT
