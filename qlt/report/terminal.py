"""The short table at the end of a run."""

import textwrap

import numpy as np

from qlt.inference.findings import Analysis
from qlt.report import tables, wording
from qlt.report.formatting import printable
from qlt.report.view import View, spread

WIDTH = 100
_MOST_TIMES = 6


def summary_table(analysis: Analysis, description: str = "", simulated: bool = False) -> str:
    """The verdict, the constant model, the generator at a few times, the quality of the fits and every warning."""
    view = View(analysis, description, simulated)
    sections = (_title, _verdict, _constant_model, _generator, _quality, _warnings)
    return "\n\n".join("\n".join(lines) for section in sections if (lines := section(view)))


def _title(view: View) -> list[str]:
    label = "SIMULATED DATA" if view.simulated else ""
    source = view.description.removeprefix("simulated: ") if label else view.description
    return [*_wrap(": ".join(filter(None, (label, source))), ""), *_wrap(wording.overview(view), "")]


def _verdict(view: View) -> list[str]:
    verdict = view.analysis.verdict
    caveats = [wording.drift(view)] if verdict.result == "non_markovian" else []
    return _wrap(" ".join([wording.statement(view), *caveats]), "Verdict: ")


def _constant_model(view: View) -> list[str]:
    if (fit := view.analysis.markovian_fit) is None:
        return []
    lines = [*_align(tables.qubit_table(view, fit)), *_align(tables.coupling_table(view, fit))]
    title = "Best constant Lindbladian" + (", with 95% intervals" if np.isfinite(fit.hamiltonian.low).any() else "")
    return [title, *_wrap(wording.constant_model_quality(fit)), *lines, *_marks(lines)]


def _generator(view: View) -> list[str]:
    count = len(view.analysis.times)
    if not count:
        return _wrap(wording.no_generator(view), "")
    shown = spread(np.arange(count), _MOST_TIMES)
    if view.determined.any() and not view.determined[shown].any():
        shown = np.union1d(shown, view.detailed)
    lines = [*_align(tables.hamiltonian_table(view, shown)), *_align(tables.rate_table(view, shown))]
    title = "Generator" + (f" at {len(shown)} of {count} times" if len(shown) < count else "")
    if not view.determined.any():
        return [title, *lines]
    title += ": largest terms of H, highest and lowest rates" + (", with 95% intervals" if view.has_intervals else "")
    notes = _marks(lines) if view.has_intervals else _wrap(wording.NO_INTERVALS)
    return [title, *lines, *notes, *_wrap(wording.NEGATIVE_RATES)]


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
    return [f"  {wording.LIKE_ZERO} marks a value that cannot be told from zero."] if used else []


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


def _align(table: tables.Table) -> list[str]:
    if not table.rows:
        return []
    rows, columns = [table.header, *table.rows], len(table.header)
    widths = [max(len(row[c]) for row in rows if len(row) == columns or c < len(row) - 1) for c in range(columns)]
    lines = []
    for row in rows:
        lead = "  " + "".join(cell.ljust(width + 2) for cell, width in zip(row[:-1], widths, strict=False))
        lines += [(lead + row[-1]).rstrip()] if len(row) == columns else _wrap(row[-1], lead)
    return lines
