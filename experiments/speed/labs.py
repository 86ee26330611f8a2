"""The time of ``qlt FOLDER`` on a QUAlibrate run of 21 Ramsey fringes, beside that of the fits alone.

The run is simulated, unless ``--run`` names a lab's folder.
"""

import json
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

import qlt
from experiments.speed.chip import run_command
from experiments.speed.timing import Table, duration, options

SHOTS, DETUNING_MHZ = 50, 0.5
COLUMNS = ["Qubits", "Clock time", "CPU time", "Peak memory", "CPU time of the fits alone", "The command over the fits"]


def simulated_run(folder: Path, qubits: int, waits: int, rng: np.random.Generator) -> Path:
    times, signs = np.linspace(16, 50_000, waits).round().astype("i4"), np.array([-1, 1], "i4")
    t2, detunings = rng.uniform(15, 80, (qubits, 1, 1)), rng.normal(0, 0.05, (qubits, 1, 1))
    us = times[:, None] / 1e3
    excited = 0.48 + 0.42 * np.exp(-us / t2) * np.cos(2 * np.pi * (detunings + DETUNING_MHZ * signs) * us)
    coords = {"qubit": [f"q{k + 1}" for k in range(qubits)], "idle_time": times, "detuning_signs": signs}
    folder.mkdir()
    xr.Dataset({"state": (list(coords), rng.binomial(SHOTS, excited) / SHOTS)}, coords).to_netcdf(
        folder / "ds_raw.h5", engine="scipy"
    )
    parameters = {"model": {"num_shots": SHOTS, "frequency_detuning_in_mhz": DETUNING_MHZ}}
    (folder / "node.json").write_text(json.dumps({"metadata": {"name": "ramsey"}, "data": {"parameters": parameters}}))
    return folder


def main(arguments: Sequence[str] | None = None) -> None:
    parser = options(__doc__)
    parser.add_argument("--run", type=Path)
    parser.add_argument("--workers", type=int, default=2)
    chosen = parser.parse_args(arguments)
    size, keys = (21, 250), [f"chip.workers={chosen.workers}", "progress=false"]
    if chosen.quick:
        size, keys = (2, 40), ["chip.workers=1", "report=false", "tracking=none"]
    with tempfile.TemporaryDirectory() as scratch:
        run = chosen.run or simulated_run(Path(scratch, "simulated"), *size, np.random.default_rng(0))
        clock, cpu, megabytes = run_command([str(run.resolve()), "output_dir=run", *keys], Path(scratch))
        patches, start = qlt.read_patches(run), time.process_time()
        qlt.analyze_chip(patches, workers=1)
        fits = time.process_time() - start
    row = len(patches), duration(clock), duration(cpu), f"{megabytes:.0f} MB", duration(fits), f"{cpu / fits:.1f}"
    Table(chosen.output / "speed_labs.md", COLUMNS).add(*row)


if __name__ == "__main__":
    main()
