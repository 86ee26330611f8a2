"""A whole chip on one screen."""

import textwrap

from qlt.inference.chip.naming import with_physical_qubits
from qlt.inference.chip.remarks import GATHERED, shared_warnings
from qlt.report.chip.view import MARKS, ChipView
from qlt.report.sweeps.answer import Answer
from qlt.report.tables.tomography import Table
from qlt.report.terminal import WIDTH, align, sweeps_screen
from qlt.report.text.formatting import printable

_MOST_ROWS = 4
_MOST_WARNINGS = 3


def chip_screen(view: ChipView) -> str:
    if answer := Answer.of_chip(view.analysis, view.description, view.simulated):
        return sweeps_screen(answer)
    source = f"SIMULATED DATA: {view.description.removeprefix('simulated: ')}" if view.simulated else view.description
    worst = view.qubit_table(view.worst_qubits(_MOST_ROWS)), view.patch_table(view.worst_patches(_MOST_ROWS))
    spread, qubits, patches = (align(Table(rows[0], rows[1:])) for rows in (view.spread_table(), *worst))
    if max(map(len, qubits)) > WIDTH and view.hidden_systems:  # The notes on memory name those qubits too.
        qubits = align(Table(worst[0][0][:-1], [row[:-1] for row in worst[0][1:]]))
    shown = "".join([*spread, *qubits, *patches]).replace("T2*", "")
    sections = (
        [*_wrapped(source), view.overview],
        _wrapped(view.analysis.verdict.statement, "Verdict: "),
        [*spread, *(line for text in view.memory_notes() for line in _wrapped(text, "  "))],
        ["Worst qubits and patches, with 95% intervals", *qubits],
        [*patches, *(f"  {mark} marks {meaning}." for mark, meaning in MARKS.items() if mark in shown)],
        _warnings(view),
    )
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def _warnings(view: ChipView) -> list[str]:
    chip = view.analysis
    texts = list(chip.warnings[:_MOST_WARNINGS])
    if more := len(chip.warnings) - len(texts):
        texts.append(f"{more} more: see the report or summary.json.")
    told = (*shared_warnings(chip.patches), *GATHERED)
    if own := sum(
        any(
            not text.startswith(told) and with_physical_qubits(text, [name]) not in chip.warnings
            for text in each.warnings
        )
        for name, each in chip.patches.items()
    ):
        texts.append(
            f"{own} of the patches ha{'ve' if own > 1 else 's'} further warnings: see the report or summary.json."
        )
    return ["Warnings", *(line for text in texts for line in _wrapped(text, "  - "))] if texts else []


def _wrapped(text: str, lead: str = "") -> list[str]:
    wrapper = textwrap.TextWrapper(WIDTH, lead, " " * len(lead), break_long_words=False, break_on_hyphens=False)
    return wrapper.wrap(printable(text))
