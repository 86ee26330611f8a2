"""The short table at the end of a run."""

import textwrap
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qlt.device.results import MarkovianFit
from qlt.inference.findings import Analysis
from qlt.report.sweeps.answer import Answer, is_silent
from qlt.report.tables import budget as budget_tables
from qlt.report.tables import device as device_tables
from qlt.report.tables import tomography as tables
from qlt.report.tables.leakage import leakage_table
from qlt.report.text import device_wording, wording
from qlt.report.text.formatting import plural, printable
from qlt.report.views.view import View

WIDTH = 100
_MOST_JOB_ROWS = 12
_MOST_TERMS = _MOST_SWEEPS = _MOST_WARNINGS = 6
_SPECTRUM_POINTS = 3
_LIKE_ZERO = f"  {wording.LIKE_ZERO} marks a value that cannot be told from zero."


def summary_table(analysis: Analysis, description: str = "", simulated: bool = False) -> str:
    """The verdict, drift, the device model, the generator at a few times, the quality of the fits and the warnings.

    Sweeps get their numbers first, and none of the stages that they cannot have.
    """
    view = View(analysis, description, simulated)
    if analysis.swept:
        return sweeps_screen(Answer.of(view))
    poor = analysis.markovian_fit and wording.fits_poorly(analysis.markovian_fit)
    results = (_generator, _device_model, _gate) if poor else (_gate, _device_model, _generator)
    sections = (_title, _verdict, _memory, _drift, *results, _quality, _warnings)
    text = "\n\n".join("\n".join(lines) for section in sections if (lines := section(view)))
    first, mark, rest = text.partition(f"\n{_LIKE_ZERO}")
    return first + mark + rest.replace(f"\n{_LIKE_ZERO}", "")


def sweeps_screen(answer: Answer) -> str:
    view, lone = answer.widest, answer.chip is None and not is_silent(answer.widest)
    fit = view.analysis.markovian_fit if lone else None
    turn = _wrap(device_wording.rotation(view, fit)) if fit else []
    details = [line for line in _beyond_the_usual(view, fit) if line != _LIKE_ZERO] if fit else []
    warnings, hidden = answer.warnings[:_MOST_WARNINGS], len(answer.warnings) - _MOST_WARNINGS
    warnings += [f"{hidden} more: see the report or summary.json."] * (hidden > 0)
    sections = (
        _title(view, answer.overview),
        [*turn, *align(answer.table), *_wrap(answer.legend)],
        _gate(view) if fit else [],
        [*_wrap(answer.memory, "Memory:  "), *details, *(_marks(details) if "~" not in answer.legend else [])],
        _history(answer),
        ["Warnings"] * bool(warnings) + [line for text in warnings for line in _wrap(text, "  - ")],
        [line for text in (*answer.assumptions, answer.lacking) for line in _hanging(text)],
    )
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def _hanging(text: str) -> list[str]:
    lines = _wrap(text)
    return [lines[0].lstrip(), *lines[1:]]


def _history(answer: Answer) -> list[str]:
    if not answer.history:
        return []
    lines = align(answer.history_table)
    if len(lines) > _MOST_JOB_ROWS + 1 or max(map(len, lines)) > WIDTH:
        lines = [*align(answer.history_ranges), "  The range over so many jobs. The report has each job's numbers."]
    return [*_wrap(answer.drift, "History: "), *lines]


def _title(view: View, overview: str = "") -> list[str]:
    label = "SIMULATED DATA" if view.simulated else ""
    source = view.description.removeprefix("simulated: ") if label else view.description
    return [*_wrap(": ".join(filter(None, (label, source))), ""), *_wrap(overview or wording.overview(view), "")]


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
    """The lines of ``usual``, the rest of the device model, and the notes on both."""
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
    lines = [line for warning in wording.warnings(view) for line in _wrap(warning, "  - ")]
    return ["Warnings", *lines] if lines else []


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
