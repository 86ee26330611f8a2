import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qlt.counts import writer
from qlt.counts.reading.reader import read_counts
from qlt.counts.settings import table_shape
from qlt.counts.table import Counts
from qlt.counts.writer import write_counts
from qlt.errors import QltError
from tests.counts.samples import EXPECTED, HEADER, ROWS


def test_a_plain_csv_reader_sees_the_documented_rows(tmp_path):
    write_counts(EXPECTED, tmp_path / "new" / "counts.csv")
    with (tmp_path / "new" / "counts.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert tuple(rows[0]) == HEADER
    assert sorted(tuple(row.values()) for row in rows) == sorted(ROWS)


@given(
    qubits=st.integers(1, 3),
    steps=st.lists(st.floats(1e-3, 1e3), min_size=1, max_size=3),
    scale=st.sampled_from([1e-9, 1, 1e9]),
    unit=st.sampled_from([None, "s", "ms", "us", "ns", "gates"]),
    largest=st.sampled_from([2, 1000, 10**15]),
    calibrated=st.booleans(),
)
def test_round_trip_is_exact_and_gives_the_same_bytes(
    tmp_path_factory, qubits, steps, scale, unit, largest, calibrated
):
    rng, shape = np.random.default_rng(qubits), (len(steps) + 2, *table_shape(qubits))
    tables = rng.integers(largest, size=shape) * (rng.random(shape) < 0.2**qubits)
    tables[:, -1, -1, -1] = largest
    counts = Counts(scale * np.cumsum([0, *steps]), tables[1:], tables[0] if calibrated else None, unit)
    first, second = (tmp_path_factory.getbasetemp() / name for name in ("first.csv", "second.csv"))
    write_counts(counts, first, overwrite=True)
    again = read_counts(first)
    assert again == counts
    write_counts(again, second, overwrite=True)
    assert first.read_bytes() == second.read_bytes()


def test_round_trip_of_four_qubits_over_many_blocks(tmp_path):
    table = np.random.default_rng(0).poisson(0.05, (1, *table_shape(4)))
    write_counts(counts := Counts(np.array([0.1]), table), tmp_path / "counts.csv")
    assert read_counts(tmp_path / "counts.csv") == counts


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def full_disk(*_):
        yield b"spam,"
        raise OSError(28, "No space left on device")

    (path := tmp_path / "counts.csv").write_text("old")
    monkeypatch.setattr(writer, "_rows", full_disk)
    with pytest.raises(QltError, match="No space left"):
        write_counts(EXPECTED, path, overwrite=True)
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_other_counts_are_not_overwritten(tmp_path):
    for _ in range(2):
        write_counts(EXPECTED, path := tmp_path / "counts.csv")
    with pytest.raises(QltError, match="holds other data"):
        write_counts(Counts(EXPECTED.times, 2 * EXPECTED.table), path)
    assert read_counts(path) == EXPECTED
