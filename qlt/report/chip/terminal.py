"""A whole chip on one screen."""

import textwrap

from qlt.report.chip.view import DISAGREE, ChipView, Rows
from qlt.report.formatting import printable

WIDTH = 100
_MOST_ROWS = 4
_MOST_WARNINGS = 3


def chip_screen(view: ChipView) -> str:
    source = f"SIMULATED DATA: {view.description.removeprefix('simulated: ')}" if view.simulated else view.description
    qubits = _aligned(view.qubit_table(view.worst_qubits(_MOST_ROWS)))
    disputed = [f"  {DISAGREE} marks a number on which the qubit's patches disagree."] * (DISAGREE in "".join(qubits))
    sections = (
        [*_wrapped(source), view.overview],
        _wrapped(view.analysis.verdict.statement, "Verdict: "),
        _aligned(view.spread_table()),
        ["Worst qubits and patches, with 95% intervals", *qubits, *disputed],
        _aligned(view.patch_table(view.worst_patches(_MOST_ROWS))),
        _warnings(view),
    )
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def _warnings(view: ChipView) -> list[str]:
    chip = view.analysis
    texts = list(chip.warnings[:_MOST_WARNINGS])
    if more := len(chip.warnings) - len(texts):
        texts.append(f"{more} more: see the report or summary.json.")
    if own := sum(bool(set(each.warnings) - set(chip.warnings)) for each in chip.patches.values()):
        texts.append(
            f"{own} of the patches ha{'ve' if own > 1 else 's'} further warnings: see the report or summary.json."
        )
    return ["Warnings", *(line for text in texts for line in _wrapped(text, "  - "))] if texts else []


def _wrapped(text: str, lead: str = "") -> list[str]:
    wrapper = textwrap.TextWrapper(WIDTH, lead, " " * len(lead), break_long_words=False, break_on_hyphens=False)
    return wrapper.wrap(printable(text))


def _aligned(rows: Rows) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
