"""Read counts files."""

import csv
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from qlt.arrays import Array
from qlt.counts.settings import basis_labels, preparation_labels, table_shape
from qlt.counts.table import Counts, require_size
from qlt.errors import QltError

PathLike = str | os.PathLike[str]


def read_counts(path: PathLike | Sequence[PathLike]) -> Counts:
    """Read one counts file, or several as one data set."""
    tables: dict[float | None, Array] = {}
    unit = None
    for name in [path] if isinstance(path, str | os.PathLike) else path:
        try:
            unit = _add_rows(Path(name), tables)
        except (OSError, ValueError, StopIteration) as error:
            raise QltError(f"cannot read {name}: {error}") from error
    calibration = tables.pop(None, None)
    times = sorted(time for time in tables if time is not None)
    return Counts(np.array(times), np.array([tables[time] for time in times]), calibration, unit)


def _add_rows(path: Path, tables: dict[float | None, Array]) -> str | None:
    with path.open(newline="") as file:
        rows = csv.reader(file)
        unit = next(rows)[0].partition("_")[2] or None
        for label, preparation, basis, outcome, count in rows:
            qubits, time = len(basis), None if label == "spam" else float(label)
            if time not in tables:
                require_size(qubits, len(tables))
                tables[time] = np.zeros(table_shape(qubits), dtype=np.int64)
            setting = preparation_labels(qubits).index(preparation), basis_labels(qubits).index(basis)
            tables[time][*setting, int(outcome, 2)] += int(count)
    return unit
