"""Write the sample of simulated counts that ships with qlt. Usage: python scripts/make_sample.py

Two transmons idle side by side. Both are driven slightly off their frequencies, and they have a ZZ coupling. Qubit 2
also has a neighbour that nobody measures, which makes its coherence vanish and come back: that is memory.
"""

from itertools import product

import numpy as np

import qlt
from qlt.counts.settings import basis_labels, preparation_labels
from qlt.sources.base import Plan
from qlt.sources.grids import TimeGrid
from qlt.sources.lindbladian import LindbladianSimulator

# In µs and MHz.
T1, T2, DETUNINGS = (80, 50), (60, 45), (0.030, -0.010)
ZZ, HIDDEN_ZZ = 0.020, 0.040
WAITS, SHOTS = [2, 5, 8, 12, 16, 20, 25, 30, 37], 2000


def sample_counts() -> qlt.Counts:
    device = LindbladianSimulator(
        qubits=2,
        hidden_qubits=1,
        time_unit="us",
        state_error=0.01,
        povm_error=0.04,
        hamiltonian={
            "ZII": np.pi * DETUNINGS[0],
            "IZI": np.pi * DETUNINGS[1],
            "ZZI": np.pi / 2 * ZZ,
            "IZZ": np.pi / 2 * HIDDEN_ZZ,
        },
        jumps=[
            {"operator": place.format(letter), "rate": rate}
            for place, t1, t2 in zip(("{}II", "I{}I"), T1, T2, strict=True)
            for letter, rate in (("-", 1 / t1), ("Z", (1 / t2 - 0.5 / t1) / 2))
        ],
    )
    return device.acquire(Plan(TimeGrid(WAITS), SHOTS, seed=0)).counts


def as_text(counts: qlt.Counts) -> str:
    """One row for each circuit, which takes a third of the room of one for each outcome."""
    lines = ["time_us,prep,basis,00,01,10,11"]
    for time, table in [("spam", counts.calibration), *zip(WAITS, counts.table, strict=True)]:
        for setting, row in zip(product(preparation_labels(2), basis_labels(2)), table.reshape(-1, 4), strict=True):
            lines.append(",".join(map(str, (time, *setting, *row))))
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    qlt.sample_path().write_text(as_text(sample_counts()), encoding="utf-8", newline="\n")
