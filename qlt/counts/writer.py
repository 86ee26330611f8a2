"""Write ``Counts`` as the plain counts file."""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from qlt.arrays import Array
from qlt.atomic import atomic_write
from qlt.counts.settings import basis_labels, outcome_labels, preparation_labels
from qlt.counts.table import Counts
from qlt.errors import QltError

ROWS_AT_ONCE = 1 << 15


def write_counts(counts: Counts, path: str | os.PathLike[str], overwrite: bool = False) -> None:
    """Write ``time,prep,basis,outcome,count`` rows that ``read_counts`` reads back exactly.

    The file appears whole or not at all, and the same counts give the same bytes. Outcomes that were never seen have
    no row. A file that holds anything else is replaced only with ``overwrite``.
    """
    try:
        if not overwrite and Path(path).is_file() and Path(path).stat().st_size and not _holds(Path(path), counts):
            raise QltError(f"{os.fspath(path)} holds other data: choose another name, or pass overwrite=True")
        with atomic_write(Path(path)) as file:
            file.writelines(_pieces(counts))
    except OSError as error:
        raise QltError(f"cannot write {os.fspath(path)}: {error.strerror or error}") from error


def _pieces(counts: Counts) -> Iterator[bytes]:
    time_column = f"time_{counts.time_unit}" if counts.time_unit else "time"
    yield f"{time_column},prep,basis,outcome,count\n".encode()
    if counts.calibration is not None:
        yield from _rows("spam", counts.calibration)
    for time, table in zip(counts.times.tolist(), counts.table, strict=True):
        yield from _rows(repr(time).removesuffix(".0"), table)


def _holds(path: Path, counts: Counts) -> bool:
    with path.open("rb") as file:
        return all(file.read(len(piece)) == piece for piece in _pieces(counts)) and not file.read(1)


def _rows(time: str, table: Array) -> Iterator[bytes]:
    """The lines of one time, built as arrays because four qubits have 1.7 million of them."""
    qubits = table.shape[-1].bit_length() - 1
    preparations = np.array([f"{time},{label}," for label in preparation_labels(qubits)], dtype="S")
    bases = np.array([f"{label}," for label in basis_labels(qubits)], dtype="S")
    outcomes = np.array([f"{label}," for label in outcome_labels(qubits)], dtype="S")
    seen = np.flatnonzero(table)
    for start in range(0, len(seen), ROWS_AT_ONCE):
        where = np.unravel_index(seen[start : start + ROWS_AT_ONCE], table.shape)
        values, which = np.unique(table[where], return_inverse=True)
        numbers = np.array([b"%d\n" % value for value in values.tolist()])
        fields = preparations[where[0]], bases[where[1]], outcomes[where[2]], numbers[which]
        padded = np.hstack([field.view(np.uint8).reshape(len(which), -1) for field in fields])
        yield padded.tobytes().replace(b"\0", b"")
