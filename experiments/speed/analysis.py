"""Whole analyses of simulated transmons at 1024 shots: beside the paper's recipe, and as the problem grows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

import qlt
from experiments.speed.timing import Table, duration, measure, options
from experiments.studies.models import HARDWARE_GRID, explicit, transmons
from qlt.inference.paper.recipe import paper_recipe
from qlt.sources.base import Plan
from qlt.threads import worker_threads


@dataclass(frozen=True)
class Case:
    qubits: int
    times: int = 15
    samples: int = 200
    threads: int = 1
    paper: bool = False
    """The paper's three stages with Adam, and nothing else: no verdict and no device model."""
    device_alone: bool = False

    def counts(self) -> qlt.Counts:
        grid = HARDWARE_GRID if self.times == 15 else explicit(np.linspace(0.36, 2.4, self.times))
        return transmons(self.qubits).acquire(Plan(grid, 1024)).counts


CASES = (
    Case(1),
    Case(2),
    Case(2, samples=6, paper=True),
    Case(2, samples=0, device_alone=True),
    Case(2, times=150),
    Case(2, samples=2000),
    Case(3),
    Case(3, threads=2),
    Case(3, samples=0, device_alone=True),
    Case(4, threads=2),
)


def run(case: Case, counts: qlt.Counts) -> None:
    at = HARDWARE_GRID.times
    if case.paper:
        paper_recipe(counts, at, qlt.Paper(), qlt.Adam(), None, case.samples, 0)
    elif case.device_alone:
        qlt.fit_device(counts)
    else:
        with worker_threads(case.threads):
            qlt.analyze(counts, at, bootstrap=case.samples)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = options(__doc__)
    parser.add_argument("--qubits", type=int, nargs="+", default=[1, 2, 3, 4])
    chosen = parser.parse_args(arguments)
    columns = "Qubits", "Settings", "Times", "Bootstrap samples", "Threads", "Recipe", "Clock time", "Peak memory"
    table = Table(chosen.output / "speed_analysis.md", columns)
    for case in CASES:
        if case.qubits in ([1] if chosen.quick else chosen.qubits):
            small = Case(1, samples=0, paper=case.paper)
            timing = measure(run, (case, case.counts()), (small, small.counts()))
            size = case.qubits, f"{18**case.qubits:,}", case.times, case.samples, case.threads
            recipe = (
                "the paper's, with Adam" if case.paper else "device model alone" if case.device_alone else "default"
            )
            table.add(*size, recipe, duration(timing.clock_seconds), f"{timing.megabytes:.0f} MB")


if __name__ == "__main__":
    main()
