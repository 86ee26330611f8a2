"""``Rows``: the form into which every format is brought before its cells are understood."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np

from qlt.arrays import Array
from qlt.counts.reading.tables.columns import Column, as_column, constant_column
from qlt.errors import QltError


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put the file, sheet or line in front of any error inside this block."""
    try:
        yield
    except QltError as error:
        raise QltError(f"{place}: {error}") from None


@dataclass(frozen=True)
class Rows:
    """A batch of rows is held as text, with a row for each outcome, and stored by column."""

    cells: Mapping[str, Sequence[str]]
    """``time``, ``prep``, ``basis``, ``outcome``, ``amount``, and perhaps ``shots`` and the ``TAGS``."""
    place: Callable[[int], str]
    """Where a row came from, such as "line 12"."""
    kind: str = "count"
    """What the amounts are: ``count``, ``probability``, ``either`` if only their size tells, or ``shot``."""
    time_unit: str | None = None
    """The unit in the heading of the times."""
    dictionary: bool = False
    """The outcomes were the keys of count dictionaries."""
    known_order: bool = False
    """They certainly came from Qiskit."""
    others: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """The further columns, by their heading."""
    lone_outcome: bool = False
    """Only one of a qubit's outcomes is given, and the other has the rest of the shots."""

    def __len__(self) -> int:
        return len(self.cells["time"])

    def column(self, role: str) -> Column:
        """Return a column, with empty cells if there is none."""
        return as_column(self.cells[role]) if role in self.cells else constant_column("", len(self))

    def only(self, rows: Array) -> "Rows":
        """Return the rows at these positions, which may repeat."""
        cells, others = ({name: column.only(rows) for name, column in own.items()} for own in self._encoded)
        return replace(self, cells=cells, others=others, place=lambda row: self.place(int(rows[row])))

    @cached_property
    def _encoded(self) -> list[dict[str, Column]]:
        """Encode ``cells`` and ``others`` once, however many patches then take their rows from them."""
        return [{name: as_column(column) for name, column in own.items()} for own in (self.cells, self.others)]

    def parsed(self, column: str, parse: Callable[[str], float], dtype: type = int) -> Array:
        """Apply ``parse`` once to each distinct cell of a column. An error names the first row at fault."""
        cells, remembered = self.cells[column], cache(parse)
        try:
            if isinstance(cells, Column):
                return np.fromiter(map(remembered, cells.distinct), dtype)[cells.codes]
            return np.fromiter(map(remembered, cells), dtype, len(cells))
        except QltError:
            for row, cell in enumerate(cells):
                with located(self.place(row)):
                    remembered(cell)
            raise
