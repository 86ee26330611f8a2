"""Which column of a table holds what, and how its columns become ``Rows``."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import chain

import numpy as np

from qlt.counts.reading.cells.measures import VOLTAGE, measures_in, voltage_forms
from qlt.counts.reading.cells.quantities import is_time, marked_time
from qlt.counts.reading.cells.spelling import as_basis, outcome_digits, outcome_value, plain, quoted
from qlt.counts.reading.rows import Rows, located
from qlt.counts.reading.tables.columns import constant_column
from qlt.counts.reading.tables.headings import (
    AMOUNT_KINDS,
    TAGS,
    Heading,
    assign_roles,
    is_voltage,
    other_columns,
    outcome_columns,
    positions_of,
    settle_gates,
    unit_named,
)
from qlt.counts.table import GATES
from qlt.errors import QltError

EXAMPLE_HEADER = "time_us,prep,basis,outcome,count"
SWEEP_OPTIONS = "for a plain sweep, the options 'prep' and 'basis': Z- and Z for a decay, or X+ and X for a fringe"
_REMEDIES = {"time": ", or the option 'times' with a time for each file"}
_REMEDIES |= dict.fromkeys(("prep", "basis"), f", or, {SWEEP_OPTIONS}")
_OPTIONAL = ("marker", *TAGS)
_UNSEEN = {"", "na", "nan"}
_ENTRY = re.compile(r"""\s*["']([^"']*)["']\s*:\s*(?:np\.\w+\()?([^\s()]+)\)?\s*""")


@dataclass(frozen=True)
class TableLayout:
    header: Sequence[str]
    columns: dict[str, list[int]]
    """The columns of each role. Where there are several, their cells are joined."""
    outcomes: dict[str, int]
    """The column of each outcome, in a table that has one for each."""
    kind: str
    time_unit: str | None
    time: str | None
    """The time of every row, in a table without a column for it."""
    labels: Mapping[str, str] = field(default_factory=dict)
    """Every row has this ``prep`` and ``basis``, in a table without columns for them."""

    @property
    def needed(self) -> list[int]:
        read = (positions for role, positions in self.columns.items() if role not in _OPTIONAL)
        return [*chain.from_iterable(read), *self.outcomes.values()]

    @property
    def key(self) -> int:
        """Return the column by which a row of counts is known: the basis, or in a sweep the time or a number."""
        roles = [role for role in ("basis", "time", "amount", "outcome") if role in self.columns]
        return self.columns[roles[0]][0] if roles else min(self.outcomes.values())

    def is_key(self, cell: str) -> bool:
        return as_basis(cell) is not None if "basis" in self.columns else is_time(cell)

    def rows(self, columns: Sequence[Sequence[str]], place: Callable[[int], str]) -> Rows:
        by_role = {role: [columns[position] for position in where] for role, where in self.columns.items()}
        cells = {role: _joined(found) for role, found in by_role.items() if role != "marker"}
        given = {**self.labels, "time": self.time, "amount": "1" if self.kind == "shot" else None}
        cells |= {role: constant_column(cell, len(columns[0])) for role, cell in given.items() if cell is not None}
        if self.time is None and "marker" in by_role:
            cells["time"] = list(map(cache(marked_time), cells["time"], zip(*by_role["marker"], strict=True)))
        others = {name: columns[position] for name, position in other_columns(tuple(self.header)).items()}
        rows = Rows(cells, place, self.kind, self.time_unit, others=others, lone_outcome=len(self.outcomes) == 1)
        if "outcome" in cells or self.kind == VOLTAGE:
            return rows
        if self.outcomes:
            amounts = zip(*(columns[position] for position in self.outcomes.values()), strict=True)
            filled = str if rows.lone_outcome else _zero_if_unseen
            entries = [list(zip(self.outcomes, map(filled, row), strict=True)) for row in amounts]
        else:
            entries = [_dictionary(cell, place(row)) for row, cell in enumerate(cells["amount"])]
        rows = rows.only(np.repeat(np.arange(len(entries)), list(map(len, entries))) if entries else np.arange(0))
        cells = dict(rows.cells)
        cells["outcome"] = [outcome for pairs in entries for outcome, _ in pairs]
        cells["amount"] = [amount for pairs in entries for _, amount in pairs]
        return replace(rows, cells=cells, dictionary=not self.outcomes)


def _joined(columns: list[Sequence[str]]) -> Sequence[str]:
    return columns[0] if len(columns) == 1 else list(map(" ".join, zip(*columns, strict=True)))


def _zero_if_unseen(cell: str) -> str:
    return "0" if cell.strip().lower() in _UNSEEN else cell


def _dictionary(cell: str, place: str) -> list[tuple[str, str]]:
    """Read a cell like ``{'00': 941, '01': 83}``, which pandas writes for a column of Qiskit's counts."""
    text = cell.strip()
    entries = [_ENTRY.fullmatch(entry) for entry in text[1:-1].split(",") if entry.strip()]
    if text[:1] + text[-1:] != "{}" or not all(entries):
        with located(place):
            raise QltError(f"the header has no 'outcome' column, and {quoted(cell)} is not a dictionary of counts")
    return [(entry[1], entry[2]) for entry in entries if entry]


def read_header(header: Sequence[str], time: str | None, labels: Mapping[str, str] | None = None) -> TableLayout | None:
    """Return the layout under a header; None if the row is nothing like one, and an error if it is a faulty one.

    ``time``, and the ``prep`` and ``basis`` in ``labels``, are what the options say of every row.
    """
    roles, labels = assign_roles(header), labels or {}
    roles, in_gates = settle_gates(roles, timed=time is not None or "time" in roles)
    if len(roles.keys() & {"time", "prep", "basis", "outcome", "count"}) < 2 and not _is_sweep(roles, time, header):
        return None
    if time is not None and "time" in roles:
        raise QltError("the table has times of its own, so the option 'times' does not apply")
    if own := sorted(labels.keys() & roles.keys()):
        raise QltError(f"the table has a {own[0]!r} column of its own, so the option {own[0]!r} does not apply")
    wanted = [role for role in ("prep", "basis", *["time"] * (time is None)) if role not in labels]
    columns = {role: _required(role, roles, header) for role in wanted}
    kind, outcomes = _amounts(roles, header)
    if kind == VOLTAGE:
        columns["amount"] = [list(header).index(measures_in(header)[voltage_forms(header)[0][-1]])]
    elif not outcomes and kind != "shot":
        columns["amount"] = positions_of(kind, roles[kind], header)
    if "outcome" in roles and not outcomes:
        columns["outcome"] = positions_of("outcome", roles["outcome"], header)
    if "shots" in roles and kind not in ("shot", VOLTAGE):
        columns["shots"] = positions_of("shots", roles["shots"], header)
    unit = None if time is not None else unit_named(roles["time"][columns["time"][0]].detail)
    unit = GATES if in_gates else unit
    if "unit" in roles and time is None and unit is None:
        columns["time"] += positions_of("unit", roles["unit"], header)
    columns |= {role: list(roles[role])[: None if role == "marker" else 1] for role in _OPTIONAL if role in roles}
    return TableLayout([plain(cell) for cell in header], columns, outcomes, kind, unit, time, labels)


def _is_sweep(roles: dict[str, dict[int, Heading]], time: str | None, header: Sequence[str]) -> bool:
    """Tell a sweep's header from a note such as ``delay, 10``, whose number looks like the heading of an outcome."""
    bare = [heading.detail for heading in roles.get("either of", {}).values()]
    outcomes = bare and set("".join(bare)) <= set("012") and (len(bare) > 1 or "shots" in roles)
    named = roles.keys() & {"probability of", "count of"} or any(form != ("i",) for form in voltage_forms(header))
    return bool(("time" in roles and (named or outcomes)) or (time is not None and named))


def _required(role: str, roles: dict[str, dict[int, Heading]], header: Sequence[str]) -> list[int]:
    if role not in roles:
        remedy = _REMEDIES.get(role, "")
        raise QltError(f"the header has no {role!r} column; expected columns like {EXAMPLE_HEADER}{remedy}")
    return positions_of(role, roles[role], header)


def _amounts(roles: dict[str, dict[int, Heading]], header: Sequence[str]) -> tuple[str, dict[str, int]]:
    """Return what kind of amount the table holds, and the column of each outcome if it has one for each."""
    single = next((kind for kind in AMOUNT_KINDS if kind in roles), None)
    if single and "outcome" in roles:
        return single, {}
    if wide := outcome_columns(roles, "shots" in roles):
        kind, found = wide
        outcomes = {outcome_digits(heading.detail): position for position, heading in found.items()}
        if len({f"{outcome_value(o):b}".lstrip("0") if "x" in o else o.lstrip("0") for o in outcomes}) < len(found):
            raise QltError("two columns have the same outcome; rename or remove one")
        return kind, outcomes
    if is_voltage(header):
        return VOLTAGE, {}
    if not single and "outcome" not in roles:
        _required("count", roles, header)
    return single or "shot", {}
