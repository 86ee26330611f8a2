"""Which column of a table holds what, and how its columns become ``Rows``."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import chain

from qlt.counts.reading.headings import AMOUNT_KINDS, Heading, assign_roles, positions_of, settle_gates, unit_named
from qlt.counts.reading.quantities import marked_time
from qlt.counts.reading.rows import Rows, located
from qlt.counts.reading.spelling import outcome_digits, outcome_value, plain, quoted
from qlt.counts.table import GATES
from qlt.errors import QltError

EXAMPLE_HEADER = "time_us,prep,basis,outcome,count"
_OPTIONAL = ("system", "marker")
_UNSEEN = {"", "na", "nan"}
_ENTRY = re.compile(r"""\s*["']([^"']*)["']\s*:\s*(?:np\.\w+\()?([^\s()]+)\)?\s*""")


@dataclass(frozen=True)
class Layout:
    header: Sequence[str]
    columns: dict[str, list[int]]
    """The columns of each role. Where there are several, their cells are joined."""
    outcomes: dict[str, int]
    """The column of each outcome, in a table that has one for each."""
    kind: str
    time_unit: str | None
    time: str | None
    """The time of every row, in a table without a column for it."""

    @property
    def needed(self) -> list[int]:
        read = (positions for role, positions in self.columns.items() if role not in _OPTIONAL)
        return [*chain.from_iterable(read), *self.outcomes.values()]

    def rows(self, columns: Sequence[Sequence[str]], place: Callable[[int], str]) -> Rows:
        by_role = {role: [columns[position] for position in where] for role, where in self.columns.items()}
        cells = {role: _joined(found) for role, found in by_role.items() if role not in _OPTIONAL}
        if self.time is not None:
            cells["time"] = [self.time] * len(cells["prep"])
        elif "marker" in by_role:
            cells["time"] = list(map(cache(marked_time), cells["time"], zip(*by_role["marker"], strict=True)))
        if "outcome" in cells:
            return Rows(cells, place, self.kind, self.time_unit)
        if self.outcomes:
            amounts = zip(*(columns[position] for position in self.outcomes.values()), strict=True)
            entries = [list(zip(self.outcomes, map(_zero_if_unseen, row), strict=True)) for row in amounts]
        else:
            entries = [_dictionary(cell, place(row)) for row, cell in enumerate(cells.pop("amount"))]
        origins = [row for row, pairs in enumerate(entries) for _ in pairs]
        cells = {role: [column[row] for row in origins] for role, column in cells.items()}
        cells["outcome"] = [outcome for pairs in entries for outcome, _ in pairs]
        cells["amount"] = [amount for pairs in entries for _, amount in pairs]
        return Rows(cells, lambda row: place(origins[row]), self.kind, self.time_unit, dictionary=not self.outcomes)


def _joined(columns: list[Sequence[str]]) -> Sequence[str]:
    return columns[0] if len(columns) == 1 else list(map(" ".join, zip(*columns, strict=True)))


def _zero_if_unseen(cell: str) -> str:
    return "0" if cell.strip().lower() in _UNSEEN else cell


def _dictionary(cell: str, place: str) -> list[tuple[str, str]]:
    """The entries of a cell like ``{'00': 941, '01': 83}``, which pandas writes for a column of Qiskit's counts."""
    text = cell.strip()
    entries = [_ENTRY.fullmatch(entry) for entry in text[1:-1].split(",") if entry.strip()]
    if text[:1] + text[-1:] != "{}" or not all(entries):
        with located(place):
            raise QltError(f"the header has no 'outcome' column, and {quoted(cell)} is not a dictionary of counts")
    return [(entry[1], entry[2]) for entry in entries if entry]


def read_header(header: Sequence[str], time: str | None) -> Layout | None:
    """The layout under a header; None if the row is nothing like one, and an error if it is a faulty one."""
    roles = assign_roles(header)
    roles, in_gates = settle_gates(roles, timed=time is not None or "time" in roles)
    if len(roles.keys() & {"time", "prep", "basis", "outcome", "count"}) < 2:
        return None
    if time is not None and "time" in roles:
        raise QltError("the table has times of its own, so the option 'times' does not apply")
    columns = {role: _required(role, roles, header) for role in ("prep", "basis", *(["time"] * (time is None)))}
    kind, outcomes = _amounts(roles, header)
    if not outcomes:
        columns["amount"] = positions_of(kind, roles[kind], header)
    for role in ("outcome", "shots"):
        if role in roles and (role == "shots" or not outcomes):
            columns[role] = positions_of(role, roles[role], header)
    if kind == "probability" and "shots" not in columns:
        raise QltError("probabilities need a 'shots' column beside them, because the error bars depend on it")
    unit = None if time is not None else unit_named(roles["time"][columns["time"][0]].detail)
    unit = GATES if in_gates else unit
    if "unit" in roles and time is None and unit is None:
        columns["time"] += positions_of("unit", roles["unit"], header)
    columns |= {role: list(roles[role]) for role in _OPTIONAL if role in roles}
    return Layout([plain(cell) for cell in header], columns, outcomes, kind, unit, time)


def _required(role: str, roles: dict[str, dict[int, Heading]], header: Sequence[str]) -> list[int]:
    if role not in roles:
        remedy = ", or the option 'times' with a time for each file" if role == "time" else ""
        raise QltError(f"the header has no {role!r} column; expected columns like {EXAMPLE_HEADER}{remedy}")
    return positions_of(role, roles[role], header)


def _amounts(roles: dict[str, dict[int, Heading]], header: Sequence[str]) -> tuple[str, dict[str, int]]:
    """What kind of amount the table holds, and the column of each outcome if it has one for each."""
    single = next((kind for kind in AMOUNT_KINDS if kind in roles), None)
    if single and "outcome" in roles:
        return single, {}
    for kind in ("count", "either", "probability"):
        if len(found := roles.get(f"{kind} of", {})) > 1:
            outcomes = {outcome_digits(heading.detail): position for position, heading in found.items()}
            if len(set(map(outcome_value, outcomes))) < len(found):
                raise QltError("two columns have the same outcome; rename or remove one")
            return kind, outcomes
    if not single:
        _required("count", roles, header)
    return single or "count", {}
