"""How the cost of ``analyze`` grows when simulated transmons get ten times the waits or the sequences."""

from collections.abc import Sequence

import numpy as np

import qlt
from experiments.speed.timing import Table, duration, measure, options
from experiments.studies.models import HARDWARE_GRID, explicit, transmons
from qlt.sources.base import Plan

FACTOR = 10
_SHORTEST, _LONGEST, _SHOTS = 0.36, 24.0, 1024
CASES = (("waits", 1, 150), ("waits", 2, 15), ("sequences", 1, 3))
"""Each case names what grows, the number of qubits, and the smaller size."""


def counts_of(growing: str, qubits: int, size: int) -> qlt.Counts:
    waits, sequences = (size, 1) if growing == "waits" else (20, size)
    labels = ["free", *(f"cpmg{pulses}" for pulses in range(1, sequences))]
    grid = explicit(np.linspace(_SHORTEST, _LONGEST, waits))
    return transmons(qubits).acquire(Plan(grid, _SHOTS, sequences=labels)).counts


def run(counts: qlt.Counts) -> None:
    qlt.analyze(counts, HARDWARE_GRID.times)


def main(arguments: Sequence[str] | None = None) -> None:
    chosen = options(__doc__).parse_args(arguments)
    columns = "What grows", "Qubits", "From", "CPU time", "To", "CPU time", "Ratio", "Peak memory"
    table, warm_up = Table(chosen.output / "speed_growth.md", columns), (counts_of("waits", 1, 4),)
    for growing, qubits, size in [("waits", 1, 3)] if chosen.quick else CASES:
        small, large = (measure(run, (counts_of(growing, qubits, n),), warm_up) for n in (size, FACTOR * size))
        cells = size, duration(small.seconds), FACTOR * size, duration(large.seconds)
        table.add(growing, qubits, *cells, f"{large.seconds / small.seconds:.1f}", f"{large.megabytes:.0f} MB")


if __name__ == "__main__":
    main()
