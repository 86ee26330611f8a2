"""The ``sequence`` column. It names the pulses within each wait, unless it holds anything that is no such label."""

import re
from collections.abc import Iterable
from functools import lru_cache

from qlt.counts.reading.cells.quantities import is_calibration
from qlt.counts.reading.cells.spelling import EMPTY_CELLS, plain, quoted
from qlt.counts.reading.rows import Rows
from qlt.counts.reading.tables.columns import Column, as_column, constant_column
from qlt.counts.reading.tables.headings import column_key
from qlt.counts.sequences import FORMS, FREE, sequence_label
from qlt.errors import QltError
from qlt.notices import Notice

SEQUENCE = "sequence"
_MEANT_AS_PULSES = re.compile(r"echo|hahn|cpmg|udd|xy[-_ ]?[0-9]|[xy] ?@")


@lru_cache(maxsize=4096)
def as_sequence(cell: str) -> str | None:
    """Return the label in its one spelling, or None if the cell is none.

    >>> as_sequence(" CPMG8"), as_sequence(""), as_sequence("echo / echo"), as_sequence("Ramsey")
    ('cpmg8', 'free', 'echo', None)
    """
    try:
        return FREE if (text := plain(cell).removeprefix("'")) in EMPTY_CELLS else sequence_label(text)
    except QltError:
        return None


def sequence_heading(headings: Iterable[str]) -> str | None:
    return next((heading for heading in headings if column_key(heading) == SEQUENCE), None)


class SequenceColumn:
    """This learns from all rows of a data set, also those that are not selected, whether the column names pulses."""

    def __init__(self) -> None:
        self.stranger: str | None = None
        """The first cell that is no label, and its place."""

    def see(self, rows: Rows, part: str) -> None:
        if self.stranger is None and (heading := sequence_heading(rows.others)):
            cells = as_column(rows.others[heading])
            if None in map(as_sequence, cells.distinct):
                timed = (~rows.parsed("time", is_calibration, bool)).nonzero()[0].tolist()
                if (row := next((row for row in timed if as_sequence(cells[row]) is None), None)) is not None:
                    self.stranger = f"{quoted(cells[row])} ({part}, {rows.place(row)})"

    def labels(self, rows: Rows) -> Column:
        """Return the label of each row, as far as is known by now."""
        if self.stranger or not (heading := sequence_heading(rows.others)):
            return constant_column(FREE, len(rows))
        return as_column(rows.others[heading]).mapped(lambda cell: as_sequence(cell) or FREE)

    @staticmethod
    def names_pulses(rows: Rows) -> bool:
        """Tell whether any cell is, or seems meant as, a label with pulses."""
        heading = sequence_heading(rows.others)
        cells = as_column(rows.others[heading]).distinct if heading else []
        return any(_MEANT_AS_PULSES.search(plain(cell)) for cell in cells)

    @property
    def warning(self) -> str:
        return Notice(
            "unknown_sequence",
            f"the 'sequence' column holds {self.stranger}, which is no label of pulses, so all rows were read as free"
            f" waits. To have pulses taken into account, write only {FORMS}.",
        )
