"""Columns that qlt does not know may name a condition of the experiment, such as a spectator's state or a flux bias.

Counts under different conditions are different systems, and their sum looks like memory.
"""

import shlex
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from qlt.arrays import Array
from qlt.counts.grouping import groups
from qlt.counts.reading.cells.quantities import as_cell, is_calibration
from qlt.counts.reading.cells.sequence_column import SEQUENCE, as_sequence
from qlt.counts.reading.cells.spelling import plain, quoted
from qlt.counts.reading.rows import Rows
from qlt.counts.reading.tables.columns import as_column
from qlt.counts.reading.tables.headings import column_key, is_bookkeeping, understand
from qlt.counts.sequences import FREE
from qlt.errors import QltError
from qlt.notices import Notice

MOST_VALUES = 10_000
"""A column with more describes single rows, as a voltage for each shot does."""
VALUES_NAMED = 4


def _value(cell: str) -> str:
    """Return one value for 0.5, 0,5 and 5e-1."""
    text = plain(cell)
    with suppress(ValueError):
        return text if text.isdigit() and len(text) > 1 else repr(float(text.replace(",", ".")) + 0).removesuffix(".0")
    return text


def _choice(column: str, cell: str) -> str:
    """Return what ``select`` compares, for which a sequence is the same in all its spellings."""
    return (column == SEQUENCE and as_sequence(cell)) or _value(cell)


def listed(values: Iterable[str], most: int = VALUES_NAMED) -> str:
    values = list(values)
    return ", ".join(map(quoted, values[:most])) + ", …" * (len(values) > most)


class Selection:
    """A selection applies the option ``select``. Calibration rows without a value in a column serve every value."""

    def __init__(self, wanted: Mapping[str, Any] | None) -> None:
        named = {column_key(str(name)): value for name, value in (wanted or {}).items()}
        self._wanted = {
            name: [_choice(name, as_cell(one)) for one in (value if isinstance(value, list | tuple) else [value])]
            for name, value in named.items()
        }
        self._seen: dict[str, dict[str, None]] = {name: {} for name in self._wanted}

    def __contains__(self, name: str) -> bool:
        return column_key(name) in self._wanted

    def keeps(self, rows: Rows) -> Array:
        kept, others = np.ones(len(rows), dtype=bool), {column_key(name): cells for name, cells in rows.others.items()}
        for name, wanted in self._wanted.items():
            calibration = rows.parsed("time", is_calibration, bool)
            if name not in others and not calibration.all():
                there = f"; it can choose by {listed(filter(None, others), 10)}" if any(others) else ""
                raise QltError(
                    f"{rows.place(int(calibration.argmin()))}: the option 'select' names {quoted(name)}, which is no"
                    f" further column of these counts{there}"
                )
            column = as_column(others.get(name, [""] * len(rows)))
            values = np.array([_choice(name, cell) for cell in column.distinct])
            self._seen[name] |= dict.fromkeys(values.tolist())
            blank = np.isin(values, [FREE] if name == SEQUENCE else ["", "nan"])
            kept &= np.isin(values, wanted)[column.codes] | (calibration & blank[column.codes])
        return kept

    def require_found(self) -> None:
        for name, wanted in self._wanted.items():
            if absent := [value for value in wanted if value not in self._seen[name]]:
                raise QltError(f"no row has {quoted(absent[0])} in {quoted(name)}, only {listed(self._seen[name])}")


class _Watch:
    """A watch keeps one column's values, and the last one of each cell of the table."""

    def __init__(self) -> None:
        self.values: dict[str, int] = {}
        self.added = False
        """Rows of one cell differed."""
        self.shared = False
        """A value stood beside several settings, so the column is no serial number."""
        self._last: dict[int, Array] = {}
        self._setting: dict[int, int] = {}

    def see(self, cells: Sequence[str], positions: Array, qubits: int) -> None:
        column = as_column(cells)
        codes = np.array([self.values.setdefault(_value(cell), len(self.values) + 1) for cell in column.distinct])
        if len(self.values) > MOST_VALUES:
            return
        codes, settings = codes[column.codes], positions // 2**qubits
        if not self.shared:
            pairs = zip(codes.tolist(), settings.tolist(), strict=True)
            blank = self.values.get("")
            self.shared = any(code != blank and self._setting.setdefault(code, at) != at for code, at in pairs)
        slots, places = np.divmod(positions, 36**qubits)
        for rows in groups(slots):
            if (slot := int(slots[rows[0]])) not in self._last:
                self._last[slot] = np.zeros(36**qubits, dtype=np.int16)
            last, where, own = self._last[slot], places[rows], codes[rows]
            before, last[where] = last[where], own
            self.added |= bool((((before > 0) & (before != own)) | (last[where] != own)).any())


class Conditions:
    """This warns of rows that were added although they differ in a further column."""

    def __init__(self, selection: Selection, warn: Callable[[str], None]) -> None:
        self._selection, self._warn = selection, warn
        self._watches: dict[str, _Watch] = {}

    def see(self, rows: Rows, positions: Array, as_if_free: Array, qubits: int) -> None:
        """Note the rows' conditions.

        ``as_if_free`` are their positions should the ``sequence`` column name no pulses.
        """
        for name, cells in rows.others.items():
            if name not in self._selection and not is_bookkeeping(name):
                watch = self._watches.setdefault(name, _Watch())
                if len(watch.values) <= MOST_VALUES:
                    watch.see(cells, as_if_free if column_key(name) == SEQUENCE else positions, qubits)

    def report(self, sequences_known: bool) -> None:
        for name, watch in self._watches.items():
            if sequences_known and column_key(name) == SEQUENCE:
                continue
            values = [value for value in watch.values if value]
            system = (heading := understand(name)) is not None and heading.role == "system" and len(values) > 1
            if system or (watch.added and watch.shared and len(watch.values) <= MOST_VALUES):
                column, value = column_key(name)[:40], values[0][:40]
                on_command_line = shlex.quote(f"source.select={{{column}:{value}}}")
                self._warn(
                    Notice(
                        "mixed_conditions",
                        f"rows that differ in {quoted(name)} ({listed(watch.values)}) were added up as one system, and"
                        f" a mixture of systems looks like memory. Choose one with select={ {column: value} }"
                        f" ({on_command_line} on the command line), or head the column 'job' if they are repeats.",
                    )
                )
