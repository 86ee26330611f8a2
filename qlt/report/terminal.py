"""The short table at the end of a run."""

import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from qlt.device.results import MarkovianFit
from qlt.inference.chip.results import ChipAnalysis
from qlt.inference.findings import Analysis
from qlt.report.tables import budget as budget_tables
from qlt.report.tables import device as device_tables
from qlt.report.tables import tomography as tables
from qlt.report.tables.leakage import leakage_table
from qlt.report.text import device_wording, wording
from qlt.report.text.formatting import plural, printable
from qlt.report.views.chip import MARKS, ChipView
from qlt.report.views.sweeps import SweepsView, is_silent
from qlt.report.views.view import View

WIDTH = 100
_MOST_JOB_ROWS = 12
_MOST_TERMS = _MOST_SWEEPS = _MOST_WARNINGS = 6
_MOST_CHIP_ROWS, _MOST_CHIP_WARNINGS = 4, 3
_ELSEWHERE = "see the report or summary.json."
_SPECTRUM_POINTS = 3
_LIKE_ZERO = f"  {wording.LIKE_ZERO} marks a value that cannot be told from zero."


def summary_table(analysis: Analysis, description: str = "", simulated: bool = False) -> str:
    """Return the verdict, drift, device model, generator, quality of the fits and warnings as one screen.

    Sweeps get their numbers first, and none of the stages that they cannot have.
    """
    view = View(analysis, description, simulated)
    if analysis.swept:
        return sweeps_screen(SweepsView.of(view))
    poor = analysis.markovian_fit and wording.fits_poorly(analysis.markovian_fit)
    results = (_generator, _device_model, _gate) if poor else (_gate, _device_model, _generator)
    sections = (_title, _verdict, _memory, _drift, *results, _quality, _warnings)
    text = _joined(section(view) for section in sections)
    first, mark, rest = text.partition(f"\n{_LIKE_ZERO}")
    return first + mark + rest.replace(f"\n{_LIKE_ZERO}", "")


def sweeps_screen(sweeps: SweepsView) -> str:
    view, lone = sweeps.widest, sweeps.chip is None and not is_silent(sweeps.widest)
    fit = view.analysis.markovian_fit if lone else None
    turn = _wrap(device_wording.rotation(view, fit)) if fit else []
    details = [line for line in _beyond_the_usual(view, fit) if line != _LIKE_ZERO] if fit else []
    sections = (
        _heading(view, sweeps.overview),
        [*turn, *align(sweeps.table), *_wrap(sweeps.legend)],
        _gate(view) if fit else [],
        [*_wrap(sweeps.memory, "Memory:  "), *details, *(_marks(details) if "~" not in sweeps.legend else [])],
        _history(sweeps),
        _warning_list(_first(sweeps.warnings, _MOST_WARNINGS)),
        [line for text in (*sweeps.assumptions, sweeps.lacking) for line in _hanging(text)],
    )
    return _joined(sections)


def chip_screen(analysis: ChipAnalysis, description: str = "", simulated: bool = False) -> str:
    """Return a whole chip on one screen: its verdict, the spread of its numbers, and its worst qubits and patches."""
    if sweeps := SweepsView.of_chip(analysis, description, simulated):
        return sweeps_screen(sweeps)
    view = ChipView(analysis, description, simulated)
    worst = view.qubit_table(view.worst_qubits(_MOST_CHIP_ROWS))
    spread, qubits, patches = map(
        align, (view.spread_table(), worst, view.patch_table(view.worst_patches(_MOST_CHIP_ROWS)))
    )
    if max(map(len, qubits)) > WIDTH and view.hidden_systems:  # The notes on memory name those qubits too.
        qubits = align(worst.without_last_column())
    shown = "".join([*spread, *qubits, *patches]).replace("T2*", "")
    warnings = _first(analysis.warnings, _MOST_CHIP_WARNINGS)
    if own := view.patches_with_own_warnings():
        warnings.append(f"{own} of the patches {'have' if own > 1 else 'has'} further warnings: {_ELSEWHERE}")
    sections = (
        _heading(view, view.overview),
        _wrap(analysis.verdict.statement, "Verdict: "),
        [*spread, *(line for text in view.memory_notes() for line in _wrap(text))],
        ["Worst qubits and patches, with 95% intervals", *qubits],
        [*patches, *(f"  {mark} marks {meaning}." for mark, meaning in MARKS.items() if mark in shown)],
        _warning_list(warnings),
    )
    return _joined(sections)


def _hanging(text: str) -> list[str]:
    lines = _wrap(text)
    return [lines[0].lstrip(), *lines[1:]]


def _history(sweeps: SweepsView) -> list[str]:
    if not sweeps.history:
        return []
    lines = align(sweeps.history_table)
    if len(lines) > _MOST_JOB_ROWS + 1 or max(map(len, lines)) > WIDTH:
        lines = [*align(sweeps.history_ranges), "  The range over so many jobs. The report has each job's numbers."]
    return [*_wrap(sweeps.drift, "History: "), *lines]


def _title(view: View) -> list[str]:
    return _heading(view, wording.overview(view))


def _heading(view: View | ChipView, overview: str) -> list[str]:
    label = "SIMULATED DATA" if view.simulated else ""
    source = view.description.removeprefix("simulated: ") if label else view.description
    return [*_wrap(": ".join(filter(None, (label, source))), ""), *_wrap(overview, "")]


def _verdict(view: View) -> list[str]:
    return _wrap(wording.statement(view), "Verdict: ")


def _memory(view: View) -> list[str]:
    return _wrap(wording.memory(view), "Memory:  ") if view.analysis.verdict.result == "non_markovian" else []


def _drift(view: View) -> list[str]:
    if not (drift := view.analysis.drift).jobs:
        return []
    lines = _wrap(drift.statement, "Drift:   ")
    if drift.result == "not_detected":
        return lines
    table = device_tables.drift_table(view)
    rows = align(table)
    if len(table.rows) > _MOST_JOB_ROWS or max(map(len, rows)) > WIDTH:
        rows = _wrap("The report and summary.json give the numbers of each job.", " " * len("Drift:   "))
    return [*lines, *rows]


def _gate(view: View) -> list[str]:
    if not view.counts_gates or (budget := view.budget) is None:
        return []
    lines = align(budget_tables.gate_table(budget))
    warnings = [line for warning in budget.warnings for line in _wrap(warning)]
    return [f"The gate {lines[0].strip()}", *lines[1:], *_marks(lines), *warnings]


def _device_model(view: View) -> list[str]:
    if (fit := view.analysis.markovian_fit) is None:
        return []
    usual = [*align(device_tables.qubit_table(view, fit)), *align(device_tables.coupling_table(view, fit))]
    limits = np.concatenate([fit.hamiltonian.low, fit.t1.low, fit.t2.low])
    title = "Device model" + (", with 95% intervals" if fit.rotation or np.isfinite(limits).any() else "")
    lead = [*_wrap(device_wording.rotation(view, fit)), *_wrap(wording.device_model_quality(fit))]
    return [title, *lead, *_beyond_the_usual(view, fit, usual)]


def _beyond_the_usual(view: View, fit: MarkovianFit, usual: Sequence[str] = ()) -> list[str]:
    """Return the lines of ``usual``, the rest of the device model, and the notes on both."""
    lines = [*usual, *align(device_tables.hidden_table(view, fit)), *align(leakage_table(view, fit))]
    lines += [] if view.analysis.swept else align(device_tables.spectrum_table(view, fit, _SPECTRUM_POINTS))
    further = device_tables.further_terms_table(view, fit)
    # A model that fits poorly has taken up many terms that mean little.
    own = sum(term.kind in device_tables.OWN_KINDS for term in fit.terms)
    most = max(own, 0 if wording.fits_poorly(fit) else _MOST_TERMS)
    lines += align(replace(further, rows=further.rows[:most]))
    if len(further.rows) > most:
        lines.append(f"  The report lists {plural(len(further.rows), 'term')} beyond the usual ones.")
    lines += align(device_tables.wander_table(view, fit))
    sweeps = device_tables.sweep_table(view, fit)
    if len(sweeps.rows) > _MOST_SWEEPS and not view.analysis.swept:
        lines.append(f"  The report lists the contrast or time offset of each of {plural(len(fit.sweeps), 'sweep')}.")
    elif not view.analysis.swept:
        lines += align(sweeps)
    lines += align(device_tables.pi_pulse_table(fit))
    notes = [line for note in device_wording.notes(view, fit) for line in _wrap(note)]
    return [*lines, *_marks(lines), *notes]


def _generator(view: View) -> list[str]:
    count, shown = len(view.analysis.times), view.detailed
    if not count:
        return _wrap(wording.no_generator(view), "")
    gaps = [line for text in wording.undetermined(view) for line in _wrap(text, "  " if len(shown) else "")]
    if not len(shown):
        return gaps
    lines = [*align(tables.hamiltonian_table(view, shown)), *align(tables.rate_table(view, shown))]
    title = "Generator" + (f" at {len(shown)} of {count} times" if len(shown) < count else "")
    title += ": largest terms of H, highest and lowest rates" + (", with 95% intervals" if view.has_intervals else "")
    notes = _marks(lines) if view.has_intervals else _wrap(wording.NO_INTERVALS)
    notes += _wrap(wording.TOO_FAST_NOTE) if any(wording.TOO_FAST in line for line in lines) else []
    return [title, *lines, *_wrap(wording.processes(view)), *notes, *_wrap(wording.negative_rates(view)), *gaps]


def _quality(view: View) -> list[str]:
    facts = {
        "SPAM": wording.spam_origin(view),
        "Gauge": view.analysis.spam.gauge,
        "Maps": wording.map_quality(view),
        "dt": _steps(view),
        "Truth": wording.accuracy(view),
    }
    return [line for name, text in facts.items() for line in _wrap(text, f"{name:7}")]


def _steps(view: View) -> str:
    tested = [row[-1] for row in tables.step_table(view).rows if row[-1] not in ("reported", "untested")]
    text = f"{tested.count(tables.SYSTEMATIC)} of {len(tested)} estimates from another dt differ beyond shot noise"
    return text if tested else ""


def _warnings(view: View) -> list[str]:
    return _warning_list(wording.warnings(view))


def _warning_list(warnings: Sequence[str]) -> list[str]:
    return ["Warnings", *(line for warning in warnings for line in _wrap(warning, "  - "))] if warnings else []


def _first(warnings: Sequence[str], most: int) -> list[str]:
    more = len(warnings) - most
    return [*warnings[:most], *[f"{more} more: {_ELSEWHERE}"] * (more > 0)]


def _joined(sections: Iterable[Sequence[str]]) -> str:
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def _marks(lines: list[str]) -> list[str]:
    used = any(f" {wording.LIKE_ZERO}" in line for line in lines)
    return [_LIKE_ZERO] if used else []


def _wrap(text: str, lead: str = "  ") -> list[str]:
    """``lead`` starts the first line, and the others are indented to match. Paths are never broken."""
    return textwrap.wrap(
        printable(text),
        WIDTH,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_long_words=False,
        break_on_hyphens=False,
    )


def align(table: tables.Table) -> list[str]:
    if not table.rows:
        return []
    rows = [[printable(cell).replace("\n", " ") for cell in row] for row in (table.header, *table.rows)]
    columns = len(table.header)
    widths = [max(len(row[c]) for row in rows if len(row) == columns or c < len(row) - 1) for c in range(columns)]
    lines = []
    for row in rows:
        lead = "  " + "".join(cell.ljust(width + 2) for cell, width in zip(row[:-1], widths, strict=False))
        lines += [(lead + row[-1]).rstrip()] if len(row) == columns else _wrap(row[-1], lead)
    return lines
