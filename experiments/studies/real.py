"""The whole command on every real file in a folder, with its numbers and its time beside those of plain curve fits.

The folder is ``--data``, or ``QLT_BELEM_DATA``. The files are not ours to ship: docs/device.md names their sources.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

import qlt
from experiments.speed.timing import ONE_THREAD, Table, options
from qlt.arrays import Array

QUICK = ("algiers_q3", "cusco_q24")
COLUMNS = ["File", "T1", "T2*", "Echo", "Splittings or ZZ, kHz", "χ² over its mean", "CPU seconds"]
COLUMNS += ["Curve fits: T1", "T2*", "Echo", "Ramsey's RMS miss", "CPU seconds"]


def summary_of(file: Path) -> tuple[dict | str, float]:
    """What ``qlt FILE`` stores, or its error, and its CPU time with the report but without MLflow."""
    before = os.times()
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "qlt", str(file.resolve()), "tracking=none", "output_dir=run"]
        done = subprocess.run(command, cwd=folder, env=os.environ | ONE_THREAD, capture_output=True, text=True)
        stored = Path(folder, "run", "summary.json")
        found = done.stderr.strip().splitlines()[-1] if done.returncode else json.loads(stored.read_text("utf-8"))
    after = os.times()
    return found, after.children_user + after.children_system - before.children_user - before.children_system


def _sweep(counts: qlt.Counts | None, in_z: bool) -> tuple[Array, Array] | None:
    """The times and the share of 0 of the one-qubit setting with the most waits, in Z or on the equator."""
    if counts is None or counts.qubits > 1:
        return None
    waits = np.count_nonzero(counts.shots, axis=0) * ((np.arange(3) == 2) == in_z)
    if not waits.any():
        return None
    rows = counts.table[:, *np.unravel_index(waits.argmax(), waits.shape)]
    kept = rows.any(axis=1)
    return counts.times[kept], rows[kept, 0] / rows[kept].sum(axis=1)


def _best(
    shape: Callable[..., Array], sweep: tuple[Array, Array], starts: Sequence[Sequence[float]]
) -> tuple[float, float]:
    """The first parameter of ``shape``, with a free floor and amplitude, and the RMS miss."""
    times, shares = sweep

    def misses(parameters: Array) -> Array:
        basis = np.column_stack([np.ones(len(times)), shape(times, *parameters)])
        return basis @ np.linalg.lstsq(basis, shares)[0] - shares

    best = min((least_squares(misses, start, bounds=(0, np.inf)) for start in starts), key=lambda each: each.cost)
    return best.x[0], float(np.sqrt(np.mean(best.fun**2)))


def curve_fits(counts: qlt.Counts) -> tuple[float, float, float, float]:
    """T1 of an exponential, T2* of a damped cosine, the 1/e time of a stretched exponential, and the cosine's miss."""
    t1 = t2 = echo = miss = np.nan
    if decay := _sweep(counts, True):
        t1 = _best(lambda t, life: np.exp(-t / life), decay, [[decay[0].max() / 2]])[0]
    if fringe := _sweep(counts, False):
        starts = [[fringe[0].max() / 4, w] for w in np.linspace(0.02, 1, 20) * np.pi / np.median(np.diff(fringe[0]))]
        t2, miss = _best(
            lambda t, life, w: np.exp(-t / life)[:, None] * np.c_[np.cos(w * t), np.sin(w * t)], fringe, starts
        )
    if refocused := _sweep(counts.pulsed.get("echo"), False):
        echo = _best(lambda t, life, power: np.exp(-((t / life) ** power)), refocused, [[refocused[0].max() / 2, 1]])[0]
    return t1, t2, echo, miss


def _numbers(entries: Sequence[dict], scale: float = 1.0) -> str:
    known = [each for each in entries if each["value"] is not None]
    return ", ".join(f"{scale * each['value']:.3g} ± {1.96 * scale * (each['std'] or np.nan):.2g}" for each in known)


def row(file: Path) -> list[str]:
    summary, seconds = summary_of(file)
    if isinstance(summary, str) or (fit := summary["markovian_fit"]) is None:
        reason = f"refused: {summary[-80:]}" if isinstance(summary, str) else "no device model"
        return [reason.replace("|", "/"), *[""] * 4, f"{seconds:.1f}", *[""] * 5]
    echo = [each for each, measured in zip(fit["t2_echo"], fit["echoed"], strict=True) if measured]
    lines = [cause["frequency"] for cause in summary["verdict"]["causes"]] + list(fit["couplings"].values())
    ours = [
        _numbers(fit["t1"]),
        _numbers(fit["t2"]),
        _numbers(echo),
        _numbers(lines, 1e3),
        f"{fit['chi2'] / fit['dof']:.1f}",
    ]
    counts, start = qlt.read_counts(file), time.process_time()
    theirs = ["" if np.isnan(each) else f"{each:.3g}" for each in curve_fits(counts)]
    return [*ours, f"{seconds:.1f}", *theirs, f"{time.process_time() - start:.2f}" * any(theirs)]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = options(__doc__)
    parser.add_argument("--data", type=Path, default=os.environ.get("QLT_BELEM_DATA"))
    parser.add_argument("--only", default="", help="run the files whose name contains this")
    chosen = parser.parse_args(arguments)
    if not chosen.data or not (files := sorted(Path(chosen.data).rglob("*.csv"))):
        parser.error("--data must name a folder with counts files")
    table = Table(chosen.output / "real.md", COLUMNS)
    for file in files:
        if chosen.only in file.stem and (file.stem in QUICK or not chosen.quick):
            table.add(file.stem, *row(file))


if __name__ == "__main__":
    main()
