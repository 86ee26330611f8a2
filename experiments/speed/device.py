"""The device model beside that of the second release, which had no memory: CPU time and peak memory, in turns.

That release cannot read pulsed rows, so it gets only the free waits of each real file in ``--data``.
"""

import os
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

import qlt
from experiments.speed.release import LATEST_RELEASE, ROOT, python, unpack
from experiments.speed.timing import Table, duration, options
from experiments.studies.leakage import Gate
from experiments.studies.models import Scenario, transmons

GATES = {"without leakage": Gate(0.0), "that leaks 2% on resonance": Gate(0.02)}
_WORK = """
import resource, sys, time, qlt
work = getattr(qlt, sys.argv[1])
work(qlt.read_counts(sys.argv[2]))
for file in sys.argv[3:]:
    counts, start = qlt.read_counts(file), time.process_time()
    try:
        work(counts)
    except (ValueError, ArithmeticError):
        pass  # A failure has taken its time too.
    print(time.process_time() - start)
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""


def main(arguments: Sequence[str] | None = None) -> None:
    parser = options(__doc__)
    parser.add_argument("--commit", default=LATEST_RELEASE)
    parser.add_argument("--data", type=Path, default=os.environ.get("QLT_BELEM_DATA"))
    chosen = parser.parse_args(arguments)
    table = Table(
        chosen.output / "speed_device.md",
        ["Work", f"{chosen.commit}: median (worst)", "Memory", "Today", "Memory", "Times faster"],
    )
    with tempfile.TemporaryDirectory() as scratch:
        earlier = unpack(chosen.commit, Path(scratch))

        def stored(counts: qlt.Counts) -> Path:
            qlt.write_counts(counts, path := Path(scratch, f"{len(list(Path(scratch).iterdir()))}.csv"))
            return path

        warm_up, qubits = stored(Scenario(transmons(1)).acquire(0).counts), 1 if chosen.quick else 2
        simulated = [
            stored(Scenario(transmons(qubits)).acquire(seed).counts) for seed in range(1 if chosen.quick else 7)
        ]
        rows = {f"`analyze`, {qubits} transmon(s)": ("analyze", simulated, simulated)}
        for name, gate in () if chosen.quick else GATES.items():
            files = [stored(gate.measure(np.random.default_rng(seed))) for seed in range(3)]
            rows[f"`fit_device`, a simulated CZ {name}"] = "fit_device", files, files
        if chosen.data and not chosen.quick and (real := sorted(Path(chosen.data).resolve().rglob("algiers_*.csv"))):
            free = [stored(replace(qlt.read_counts(file), pulsed={})) for file in real]
            rows[f"`fit_device`, {len(real)} qubits of ibm_algiers"] = "fit_device", free, real
        for name, (work, *files) in rows.items():
            cells, medians = [], []
            for code, own in zip((earlier, ROOT), files, strict=True):
                *seconds, megabytes = map(float, python(code, "-c", _WORK, work, warm_up, *own).split())
                cells += [f"{duration(np.median(seconds))} ({duration(max(seconds))})", f"{megabytes:.0f} MB"]
                medians.append(np.median(seconds))
            table.add(name, *cells, f"{medians[0] / medians[1]:.1f}")


if __name__ == "__main__":
    main()
