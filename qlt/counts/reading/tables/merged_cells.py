"""A spreadsheet's merged cells leave a job's label on its first row alone."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qlt.counts.reading.cells.spelling import quoted
from qlt.counts.reading.rows import Rows
from qlt.counts.reading.tables.columns import Column, filled
from qlt.notices import Notice


class MergedCells:
    """This fills a column downwards if its first row has a label, and no two labelled rows follow one another."""

    def __init__(self, role: str, warn: Callable[[str], None]) -> None:
        self._role, self._warn = role, warn
        self._merged: bool | None = None
        self._last = ""

    def fill(self, rows: Rows) -> Rows:
        if self._merged is False or self._role not in rows.cells:
            return rows
        column = rows.column(self._role)
        labelled = filled(column)
        if self._merged is None:
            # A line with a column for each outcome has become several rows, all of one place.
            pairs = np.flatnonzero(labelled[1:] & labelled[:-1]).tolist()
            apart = all(rows.place(row) == rows.place(row + 1) for row in pairs)
            self._merged = bool(labelled[0] and not labelled.all() and apart)
            if not self._merged:
                return rows
            self._warn(
                Notice(
                    "ambiguous_input",
                    f"each {self._role}, like {quoted(column[0])}, was taken for the rows below it that have none",
                )
            )
        source = np.maximum.accumulate(np.where(labelled, np.arange(len(rows)), -1))
        codes = np.where(source < 0, len(column.distinct), column.codes[source])
        column = Column([*column.distinct, self._last], codes).only(np.arange(len(rows))).mapped(str)
        self._last = column[-1]
        others = {name: column if name == self._role else cells for name, cells in rows.others.items()}
        return replace(rows, cells={**rows.cells, self._role: column}, others=others)
