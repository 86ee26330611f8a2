"""The time and memory of ``qlt FILE`` on a simulated heavy-hex chip with echoes, and on a tenth of it."""

import json
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil

import qlt
from experiments.speed.timing import Table, duration, options
from experiments.studies.chip import COLUMNS, GRID, Setup, cells, score
from qlt.counts.sequences import FREE
from qlt.sources.chip.layout import READY_LAYOUTS, Layout, line

CIRCUITS_A_JOB = 100
_LOOK_EVERY = 0.5
"""Seconds between two looks at the memory."""


def in_jobs(counts: qlt.Counts, rng: np.random.Generator) -> qlt.Counts:
    """Shuffled into jobs, as a machine's counts are, so that the test for drift takes its time too."""
    parts = counts.by_sequence
    wholes = {label: qlt.Job.from_tables("all", None, own.table, own.calibration) for label, own in parts.items()}
    count = -(-sum(len(whole.counts) for whole in wholes.values()) // CIRCUITS_A_JOB)

    def shuffled(label: str) -> qlt.Counts:
        whole = wholes[label]
        shares = enumerate(np.array_split(rng.permutation(len(whole.counts)), count), 1)
        jobs = [qlt.Job(f"job-{k}", None, whole.settings[rows], whole.counts[rows]) for k, rows in shares]
        return qlt.Counts.from_jobs(parts[label].times, jobs, counts.time_unit)

    return replace(shuffled(FREE), pulsed={label: shuffled(label) for label in counts.pulsed})


def run_command(arguments: Sequence[str], folder: Path) -> tuple[float, float, float]:
    """Seconds on the clock, seconds of CPU, and the peak of the megabytes that all its processes hold together."""
    before, start, peak = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter(), 0
    process = psutil.Popen([sys.executable, "-m", "qlt", *arguments], cwd=folder, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            peak = max(peak, sum(each.memory_info().rss for each in (process, *process.children(recursive=True))))
        time.sleep(_LOOK_EVERY)
    if process.returncode:
        raise RuntimeError(f"qlt ended with status {process.returncode}")
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.perf_counter() - start, sum(after[:2]) - sum(before[:2]), peak / 1e6


def main(arguments: Sequence[str] | None = None) -> None:
    parser = options(__doc__)
    parser.add_argument("--pairs", type=int, nargs="+", default=[18, 176])
    parser.add_argument("--sequences", nargs="+", default=[FREE, "echo"])
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, help="a folder for the runs, which are otherwise deleted")
    chosen = parser.parse_args(arguments)
    couplers, sequences = READY_LAYOUTS["heavy_hex156"].couplers, tuple(chosen.sequences)
    setups = [Setup(Layout.of(couplers[:n]), "pairs", round(3 * n / len(couplers)), sequences) for n in chosen.pairs]
    keys = [f"at={list(GRID.times)}", f"chip.workers={chosen.workers}", "progress=false"]
    if chosen.quick:
        setups, keys = [Setup(line(2), "qubits")], ["chip.workers=1", "bootstrap=none", "report=false", "tracking=none"]
    table = Table(chosen.output / "speed_chip.md", ["Patches", "Clock time", "CPU time", "Peak memory", *COLUMNS[1:]])
    for setup in setups:
        chip, rng = setup.sample(chosen.seed), np.random.default_rng(chosen.seed)
        assert chip.truth
        with tempfile.TemporaryDirectory() as scratch:
            folder = (chosen.keep or Path(scratch)) / str(len(chip.counts))
            qlt.write_patches({name: in_jobs(own, rng) for name, own in chip.counts.items()}, folder / "simulated.csv")
            clock, cpu, megabytes = run_command(["simulated.csv", "output_dir=run", *keys], folder)
            found = score(json.loads((folder / "run" / "summary.json").read_text()), chip.truth)
        table.add(len(chip.counts), duration(clock), duration(cpu), f"{megabytes:.0f} MB", *cells([found])[1:])


if __name__ == "__main__":
    main()
