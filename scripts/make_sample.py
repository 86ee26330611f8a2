"""Write the sample of simulated counts that ships with qlt. Usage: python scripts/make_sample.py"""

from itertools import product

import qlt
from qlt.counts.settings import basis_labels, preparation_labels
from qlt.sources.base import Plan
from qlt.sources.grids import TimeGrid
from qlt.sources.sample import sample_device

WAITS, SHOTS = [2, 5, 8, 12, 16, 20, 25, 30, 37], 2000


def sample_counts() -> qlt.Counts:
    return sample_device().acquire(Plan(TimeGrid(WAITS), SHOTS, seed=0)).counts


def as_text(counts: qlt.Counts) -> str:
    """One row for each circuit, which takes a third of the room of one for each outcome."""
    lines = ["time_us,prep,basis,00,01,10,11"]
    for time, table in [("spam", counts.calibration), *zip(WAITS, counts.table, strict=True)]:
        for setting, row in zip(product(preparation_labels(2), basis_labels(2)), table.reshape(-1, 4), strict=True):
            lines.append(",".join(map(str, (time, *setting, *row))))
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    qlt.sample_path().write_text(as_text(sample_counts()), encoding="utf-8", newline="\n")
