"""Several analyses in one table, as at the end of a sweep."""

from collections.abc import Iterator, Mapping
from itertools import combinations, zip_longest

import numpy as np

from qlt.device.results import MarkovianFit, QubitNumbers
from qlt.inference.chip.results import ChipAnalysis
from qlt.inference.findings import Analysis
from qlt.report.tables.device import ECHO, qubit_headings, qubit_units, unit_of_frequencies
from qlt.report.tables.tomography import Table
from qlt.report.terminal import align
from qlt.report.text.formatting import compact, number
from qlt.report.text.wording import fits_poorly
from qlt.report.views.units import Unit
from qlt.report.views.view import View

_MEMORY = {"non_markovian": "yes", "not_detected": "not seen", "undetermined": "unknown"}
_POOR, _ERROR = "*", "error of L"
_NOTES = {
    "±": "± is half the 95% interval.",
    _POOR: f"{_POOR} The device model fits poorly, so these are only rough averages.",
    _ERROR: f"The {_ERROR} is the generator's mean relative error against the simulation's truth.",
}
Row = dict[str, str]


def comparison_table(jobs: Mapping[str, Analysis | ChipAnalysis]) -> str:
    """Return a table of the jobs under their names. A column is there if any job has a value for it."""
    views = [View(each) for each in jobs.values() if isinstance(each, Analysis) and each.markovian_fit]
    # Jobs with one time unit share the units of the first, so that their numbers stand in one column.
    models = {view.analysis.time_unit: view for view in reversed(views)}
    rows = [row for name, result in jobs.items() for row in _rows(name, result, models)]
    header = list(dict.fromkeys(column for row in rows for column, cell in row.items() if cell))
    lines = align(Table(header, [[row.get(column, "") for column in header] for row in rows]))
    shown = " ".join([*header, *(cell for row in rows for column, cell in row.items() if column != "job")])
    shown = shown.replace("T2*", "")
    simulated = any(getattr(each, "accuracy", None) for each in jobs.values())
    title = f"The {len(jobs)} finished jobs" + " (simulated data)" * simulated
    return "\n".join([title, *lines, *(f"  {note}" for mark, note in _NOTES.items() if mark in shown)])


def _rows(name: str, result: Analysis | ChipAnalysis, models: Mapping[str | None, View]) -> Iterator[Row]:
    first = {"job": name, "memory": _MEMORY[result.verdict.result]}
    if isinstance(result, ChipAnalysis):
        yield first
        return
    if result.drift.result == "detected":
        first["drift"] = "yes"
    if result.accuracy and len(errors := result.accuracy.generator_error[View(result).determined]):
        first[_ERROR] = number(float(np.mean(errors)), 2)
    (qubits, pairs), blank = _numbers(result, models), Row()
    for job, qubit, pair in zip_longest([first], qubits, pairs, fillvalue=blank):
        yield job | qubit | pair


def _numbers(result: Analysis, models: Mapping[str | None, View]) -> tuple[list[Row], list[Row]]:
    """Return a row for each qubit, and one for each pair."""
    if (fit := result.markovian_fit) is None:
        return [], []
    view, mark = models[result.time_unit], _POOR * fits_poorly(fit)
    like = view.analysis.markovian_fit or fit
    units, unit = (
        qubit_units(view, QubitNumbers(like.t1, like.t2, like.detunings)),
        unit_of_frequencies(view, like.couplings),
    )
    columns = list(zip(qubit_headings(units), units, (fit.t1, fit.t2, fit.detunings), strict=True))
    qubits = [
        {"qubit": f"{q + 1}{mark}"}
        | {heading: compact(own.convert(value[q])) for heading, own, value in columns}
        | _memory(fit, units[1], q)
        for q in range(result.qubits)
    ]
    pairs = [
        {unit.label("ZZ"): f"{a + 1}-{b + 1}: " * (result.qubits > 2) + compact(unit.convert(fit.couplings[k]))}
        for k, (a, b) in enumerate(combinations(range(result.qubits), 2))
    ]
    return qubits, pairs


def _memory(fit: MarkovianFit, unit: Unit, qubit: int) -> Row:
    """Return the echo's T2 if it was measured, and the number of hidden systems if there is any."""
    row, systems = Row(), sum(each.qubit == qubit + 1 for each in fit.hidden_systems)
    if fit.t2_echo is not None and fit.echoed is not None and fit.echoed[qubit]:
        row[unit.label(ECHO)] = compact(unit.convert(fit.t2_echo[qubit]))
    return row | {"hidden systems": str(systems or "")}
