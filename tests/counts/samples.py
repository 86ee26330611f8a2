"""A small data set as plain rows, and the ways to put it in a file without qlt's own writer."""

import numpy as np

from qlt.counts.reading.reader import read_counts
from qlt.counts.table import Counts

HEADER = ("time_us", "prep", "basis", "outcome", "count")
OUTCOMES = ("00", "01", "10", "11")
SHOTS = 4000
# Each label with its index: Z+ Z- X+ X- Y+ Y- and X Y Z, the first qubit most significant.
SETTINGS = {("Z+X-", "ZX"): (3, 6), ("Y-Z-", "YZ"): (31, 5), ("X+Y+", "XY"): (16, 1), ("Z-Z+", "ZZ"): (6, 8)}
TIMES = ("spam", "0.36", "1.125", "12")


def _make():
    rng, rows = np.random.default_rng(1), []
    tables = np.zeros((len(TIMES), 36, 9, 4), dtype=int)
    for table, time in zip(tables, TIMES, strict=True):
        for ((prep, basis), where), likely in zip(SETTINGS.items(), (1, 3, 0, 2), strict=True):
            table[where] = rng.multinomial(SHOTS, 0.03 + 0.88 * np.eye(4)[likely])
            rows += [(time, prep, basis, bits, str(count)) for bits, count in zip(OUTCOMES, table[where], strict=True)]
    return rows, Counts(np.array([0.36, 1.125, 12]), tables[1:], tables[0], "us")


ROWS, EXPECTED = _make()


def by_setting(rows=ROWS):
    """{(time, prep, basis): {outcome: count}}"""
    grouped = {}
    for *setting, outcome, count in rows:
        grouped.setdefault(tuple(setting), {})[outcome] = int(count)
    return grouped


def text(rows=ROWS, header=HEADER, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in [header, *rows])


def changed(column, change, rows=ROWS):
    """The rows with one column rewritten; ``spam`` stays."""
    index = HEADER.index(column)
    return [(*row[:index], "spam" if row[index] == "spam" else change(row[index]), *row[index + 1 :]) for row in rows]


def read(folder, content, name="counts.csv", **options):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_counts(path, **options)


def assert_clean(counts):
    assert counts == EXPECTED
    assert counts.warnings == ()
