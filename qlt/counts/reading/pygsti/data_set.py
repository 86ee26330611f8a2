"""The text form of pyGSTi's data sets: on each line a circuit, and then its counts."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qlt.counts.reading.cells.quantities import Numbers
from qlt.counts.reading.cells.spelling import outcome_digits, quoted
from qlt.counts.reading.conventions.sanity import STANDARD_ERRORS
from qlt.counts.reading.pygsti.gate_strings import Alphabet, Circuit
from qlt.counts.reading.pygsti.germs import Setting, choose_germ, settings_of
from qlt.counts.reading.rows import Rows, located
from qlt.counts.reading.streams import line_blocks
from qlt.counts.reading.tallying.intake import Inlet
from qlt.counts.table import GATES, require_size
from qlt.errors import QltError
from qlt.notices import Notice

EXAMPLE = "## Columns = 0 count, 1 count"
_TOTAL = "count total"
_OLD_OUTCOMES = {"plus": "1", "minus": "0"}
"""In the models of pyGSTi's first releases, the effect of ``plus`` is |1⟩."""
_COLUMNS = re.compile(r"\s*##\s*Columns\s*=([^,\n]*\S\s+(?:count|frequency|total)\b.*)", re.IGNORECASE)
_WITHOUT_COLUMNS = re.compile(r"\s*(\{\}(@\S+)?\s+[0-9]|[G(\[]\S+\s+[01]+:[0-9.]+(\s+[01]+:[0-9.]+)*\s*(#|$))")


class _Line(NamedTuple):
    number: int
    circuit: Circuit
    counts: dict[str, float]


def looks_like_pygsti(start: str) -> bool:
    for line in start.split("\n"):
        if _COLUMNS.match(line):
            return True
        if line.strip() and not line.lstrip().startswith("#"):
            return _WITHOUT_COLUMNS.match(line) is not None
    return False


def read_pygsti(chunks: Iterator[str], part: Inlet) -> None:
    alphabet = Alphabet()
    lines = [line for line in _lines(chunks, alphabet) if any(line.counts.values())]
    if not lines:
        raise QltError("there are no counts: every circuit has zero")
    circuits = [line.circuit for line in lines]
    germ, qubits = choose_germ(circuits, alphabet, part.options.germ), len(next(iter(lines[0].counts)))
    require_size(qubits, 1)
    settings = settings_of(circuits, alphabet, germ, qubits)
    used = [(line, setting) for line, setting in zip(lines, settings, strict=True) if setting]
    name = quoted(alphabet.spell(germ))
    if not used:
        raise QltError(f"no circuit is the germ {name} between quarter turns such as Gx, Gy or Gxpi2:0")
    if len(used) < len(lines):
        part.warn(
            Notice(
                "skipped_rows",
                f"{len(lines) - len(used)} of {len(lines)} circuits were left out, the first in line"
                f" {lines[settings.index(None)].number}: they are not the germ {name} between quarter turns",
            )
        )
    part.add(_rows(used, qubits))
    if warning := _uneven_readout(used, qubits):
        part.warn(warning)


def _lines(chunks: Iterator[str], alphabet: Alphabet) -> Iterator[_Line]:
    columns, numbers = None, Numbers("point")
    for first, block in line_blocks(chunks):
        for number, text in enumerate(block.split("\n"), first):
            with located(f"line {number}"):
                if header := _COLUMNS.match(text):
                    columns = [_column(heading) for heading in header[1].split(",")]
                elif words := text.partition("#")[0].split():
                    yield _Line(number, alphabet.parse(words[0]), _counts(words[1:], columns, numbers))


def _column(heading: str) -> tuple[str, str]:
    """Return the outcome, and ``count`` or ``frequency``."""
    words = heading.lower().split()
    if words == _TOTAL.split():
        return _TOTAL, "count"
    if len(words) != 2 or words[1] not in ("count", "frequency"):
        raise QltError(f"unknown column {quoted(heading)}; expected one data set, under a line like {EXAMPLE}")
    return _outcome(words[0]), words[1]


def _outcome(label: str) -> str:
    return _OLD_OUTCOMES.get(label) or outcome_digits(label.replace("x", "?"))


def _counts(words: list[str], columns: list[tuple[str, str]] | None, numbers: Numbers) -> dict[str, float]:
    """Numbers beyond the columns are not counts. pyGSTi writes ``--`` for none, and ``BAD`` for a failed circuit."""
    if "BAD" in words:
        return {}
    if not words:
        raise QltError("this circuit has no counts; is the line cut off, or is this a series of time-stamped shots?")
    if columns is None:
        if not all(":" in word for word in words):
            raise QltError(f"nothing says which outcome each count is of; start the file with a line like {EXAMPLE}")
        labels, words = ([word.rpartition(":")[side] for word in words] for side in (0, 2))
        columns = [(_outcome(label), "count") for label in labels]
    if len(words) < len(columns):
        raise QltError(f"there are {len(words)} number(s) for {len(columns)} columns; is the line cut off?")
    cells = {column: "0" if word == "--" else word for column, word in zip(columns, words, strict=False)}
    if len({outcome for outcome, _ in cells}) < len(columns):
        raise QltError("two counts have the same outcome")
    total = numbers.count(cells.pop((_TOTAL, "count"))) if (_TOTAL, "count") in cells else None
    if not cells or (total is None and any(kind == "frequency" for _, kind in cells)):
        raise QltError(f"expected counts, or frequencies and a {_TOTAL!r}, under a line like {EXAMPLE}")
    counts = {
        outcome: numbers.count(cell) if kind == "count" else float(round(numbers.amount(cell) * (total or 0)))
        for (outcome, kind), cell in cells.items()
    }
    return counts if total is None else _with_rest(counts, total)


def _with_rest(counts: dict[str, float], total: float) -> dict[str, float]:
    qubits, rest = len(next(iter(counts))), total - sum(counts.values())
    require_size(qubits, 1)
    missing = [bits for value in range(2**qubits) if (bits := f"{value:0{qubits}b}") not in counts]
    if rest < 0 or (rest and len(missing) != 1):
        raise QltError(f"the counts add up to {total - rest:.0f}, but their total is {total:.0f}")
    return counts | dict.fromkeys(missing, rest)


def _rows(used: list[tuple[_Line, Setting]], qubits: int) -> Rows:
    rows: list[tuple[str, ...]] = []
    places = []
    for line, setting in used:
        for bits, count in line.counts.items():
            if len(bits) != qubits:
                raise QltError(f"line {line.number}: mixed numbers of qubits: the first outcome has {qubits} bit(s)")
            time = str(setting.depth) if setting.depth else "spam"
            outcome = "".join(
                digit if digit == "2" else str(int(digit) ^ int(flip))
                for digit, flip in zip(bits, f"{setting.flips:0{qubits}b}", strict=True)
            )
            rows.append((time, setting.prep, setting.basis, outcome, f"{count:.0f}", " ".join(line.circuit.lines)))
            places.append(f"line {line.number}")
    cells = dict(zip(("time", "prep", "basis", "outcome", "amount", "lines"), zip(*rows, strict=True), strict=True))
    lines = cells.pop("lines")
    return Rows(cells, places.__getitem__, time_unit=GATES, others={"qubits": lines})


def _uneven_readout(used: list[tuple[_Line, Setting]], qubits: int) -> str | None:
    """Exchanging a qubit's outcomes also exchanges its two errors of readout, which matters if they differ."""
    for qubit in range(qubits):
        seen, shift = np.zeros((2, 2)), qubits - 1 - qubit  # By the bit that the detector should give, and gave.
        for line, setting in used:
            axis, sign = setting.prep[2 * qubit], setting.prep[2 * qubit + 1]
            if not setting.depth and axis == setting.basis[qubit]:
                for bits, count in line.counts.items():
                    seen[(sign == "-") ^ (setting.flips >> shift & 1), int(bits[qubit] != "0")] += count
        if not (shots := seen.sum(axis=1)).all() or not any(setting.flips >> shift & 1 for _, setting in used):
            continue
        errors = np.array([seen[0, 1], seen[1, 0]]) / shots
        mean = errors @ shots / shots.sum()
        if np.ptp(errors) > STANDARD_ERRORS * np.sqrt(mean * (1 - mean) * (1 / shots).sum()):
            return Notice(
                "uneven_readout",
                f"qubit {qubit + 1} misreads 0 in {errors[0]:.1%} of shots and 1 in {errors[1]:.1%}. Some turns measure"
                " a negative axis, and qlt exchanged their outcomes but fits one readout to all circuits, so"
                f" probabilities may be off by up to {np.ptp(errors):.1%}",
            )
    return None
