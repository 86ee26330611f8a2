"""Splits plain rows into columns with NumPy. Four qubits have millions of rows, but few distinct cells."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qlt.arrays import Array
from qlt.counts.reading.cells.spelling import EMPTY_CELLS, plain

LONGEST_CELL = 256
_FIRST_BYTES = np.array([256**count - 1 for count in range(9)], dtype=np.uint64)


@dataclass(frozen=True)
class Column(Sequence[str]):
    distinct: list[str]
    codes: Array
    """Each row's code is the place of its cell in ``distinct``."""

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, row: Any) -> Any:
        return self.distinct[self.codes[row]]

    def __iter__(self) -> Iterator[str]:
        return map(self.distinct.__getitem__, self.codes.tolist())

    def only(self, rows: Array) -> "Column":
        used, codes = np.unique(self.codes[rows], return_inverse=True)
        return Column([self.distinct[code] for code in used], codes)

    def mapped(self, change: Callable[[str], str]) -> "Column":
        changed = as_column(list(map(change, self.distinct)))
        return Column(changed.distinct, changed.codes[self.codes])


def as_column(cells: Sequence[str]) -> Column:
    if isinstance(cells, Column):
        return cells
    codes = {cell: code for code, cell in enumerate(dict.fromkeys(cells))}
    return Column(list(codes), np.fromiter(map(codes.__getitem__, cells), int, len(cells)))


def constant_column(cell: str, length: int) -> Column:
    return Column([cell] if length else [], np.zeros(length, dtype=int))


def filled(cells: Sequence[str]) -> Array:
    """Tell for each row whether its cell holds anything but a blank or a form of "not available"."""
    column = as_column(cells)
    return np.array([plain(cell) not in EMPTY_CELLS for cell in column.distinct])[column.codes]


def split_columns(lines: str, separator: str, width: int) -> tuple[list[Column], Array] | None:
    """Return the columns, and which line each row is. None unless every line is empty or has ``width`` plain cells.

    >>> columns, rows = split_columns('"a",1\\n\\nb,1\\n', ",", 2)
    >>> [list(column) for column in columns], rows.tolist()
    ([['a', 'b'], ['1', '1']], [0, 2])
    """
    data = lines.encode() + bytes(LONGEST_CELL + 8)
    characters = np.frombuffer(data, np.uint8)
    ends = np.flatnonzero((characters == ord(separator)) | (characters == ord("\n")))
    starts = np.concatenate([[0], ends[:-1] + 1])
    last_cells = np.flatnonzero(characters[ends] == ord("\n"))
    widths = np.diff(last_cells, prepend=-1)
    rows = np.flatnonzero((widths > 1) | (ends[last_cells] > starts[last_cells]))
    if not len(rows) or (widths[rows] != width).any() or (ends - starts).max() > LONGEST_CELL:
        return None
    by_column = last_cells[rows] + np.arange(1 - width, 1)[:, None]
    columns = [_column(data, starts[cells], ends[cells]) for cells in by_column]
    return None if any('"' in "".join(column.distinct) for column in columns) else (columns, rows)


def _column(data: bytes, starts: Array, ends: Array) -> Column:
    """Encode one column, comparing its cells eight bytes at a time as integers."""
    words = np.ndarray(len(data) - 7, "<u8", data, strides=(1,))
    lengths, codes = ends - starts, np.zeros(len(starts), dtype=int)
    for offset in range(0, lengths.max(), 8):
        word = words[starts + offset] & _FIRST_BYTES[np.clip(lengths - offset, 0, 8)]
        codes = _ranks(codes * len(codes) + _ranks(word)) if offset else _ranks(word)
    examples = np.empty(codes.max() + 1, dtype=int)
    examples[codes] = np.arange(len(codes))
    spans = zip(starts[examples].tolist(), ends[examples].tolist(), strict=True)
    return Column([_unquoted(data[start:end].decode()) for start, end in spans], codes)


def _ranks(values: Array) -> Array:
    return np.unique(values, return_inverse=True)[1]


def _unquoted(cell: str) -> str:
    return cell[1:-1] if len(cell) > 1 and cell[0] == cell[-1] == '"' else cell
