"""The whole command on every real file and lab's run in a folder, with its numbers and time beside plain curve fits.

The folder is ``--data``, or ``QLT_BELEM_DATA``. The files are not ours to ship: docs/device.md names their sources.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

import qlt
from experiments.speed.timing import ONE_THREAD, Table, options
from qlt.arrays import Array
from qlt.counts.reading.labs.formats import runs_in

_SHORTEST = 8
QUICK = ("algiers_q3", "cusco_q24")
COLUMNS = ["File", "T1", "T2*", "Echo", "Detuning, kHz", "Splittings or ZZ, kHz", "χ² over its mean", "CPU seconds"]
COLUMNS += ["Curve fits: T1", "T2*", "Echo", "Ramsey's RMS miss", "CPU seconds"]


def summary_of(paths: Sequence[Path]) -> tuple[dict | str, float]:
    """What ``qlt FILE`` stores, or its error, and its CPU time with the report but without MLflow."""
    before = os.times()
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "qlt", *(str(path.resolve()) for path in paths)]
        command += ["tracking=none", "chip.workers=1", "output_dir=run"]
        done = subprocess.run(command, cwd=folder, env=os.environ | ONE_THREAD, capture_output=True, text=True)
        stored = Path(folder, "run", "summary.json")
        found = done.stderr.strip().splitlines()[-1] if done.returncode else json.loads(stored.read_text("utf-8"))
    after = os.times()
    return found, after.children_user + after.children_system - before.children_user - before.children_system


def _sweeps(counts: qlt.Counts, sequence: str, in_z: bool) -> list[tuple[Array, Array]]:
    """The times and values of one qubit's sweeps in its most measured setting, in Z or on the equator.

    Each job that holds ``_SHORTEST`` waits of it is a sweep. Voltages are taken along their widest spread.
    """
    found: dict[tuple[int, int], list[tuple[Array, Array]]] = {}
    for rows in counts.as_readings() if counts.qubits == 1 else ():
        wanted = ~rows.calibrating & (rows.sequences == sequence) & ((rows.bases[:, 0] == 2) == in_z)
        detunings = np.zeros(len(wanted)) if rows.detunings is None else rows.detunings
        keys = np.column_stack([rows.preparations, rows.bases, detunings])
        for key in np.unique(keys[wanted], axis=0):
            own = rows.rows(wanted & (keys == key).all(axis=1))
            centred = own.values - own.values.mean(axis=0)
            values = own.values[:, 0] / own.values.sum(axis=1)
            if rows.kind == "voltages":
                values = centred @ np.linalg.svd(centred, full_matrices=False)[2][0]
                values = values / np.ptp(values)
            found.setdefault(tuple(key[:2]), []).extend([(own.times, values)] * (len(values) >= _SHORTEST))
    return max(found.values(), key=lambda sweeps: sum(len(times) for times, _ in sweeps), default=[])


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


def _fringe(sweep: tuple[Array, Array]) -> tuple[float, float]:
    times, values = sweep
    tried = np.linspace(0, np.pi / np.median(np.diff(times)), 4 * len(times))[1:]
    strongest = tried[abs(np.exp(1j * np.outer(tried, times)) @ (values - values.mean())).argmax()]
    starts = [[times.max() / 4, w] for w in (strongest, *tried[:: len(tried) // 20])]
    return _best(lambda t, life, w: np.exp(-t / life)[:, None] * np.c_[np.cos(w * t), np.sin(w * t)], sweep, starts)


def curve_fits(counts: qlt.Counts) -> tuple[float, float, float, float]:
    """T1 of an exponential, T2* of a damped cosine, the 1/e time of a stretched exponential, and the cosine's miss.

    Each is the median over the repeats.
    """
    decays, echoes = _sweeps(counts, "free", True), _sweeps(counts, "echo", False)
    t1 = [_best(lambda t, life: np.exp(-t / life), each, [[each[0].max() / 2]])[0] for each in decays]
    echo = [_best(lambda t, life, n: np.exp(-((t / life) ** n)), each, [[each[0].max() / 2, 1]])[0] for each in echoes]
    fringes = [_fringe(each) for each in _sweeps(counts, "free", False)]
    columns = (t1, [t2 for t2, _ in fringes], echo, [miss for _, miss in fringes])
    return tuple(float(np.median(column or np.nan)) for column in columns)


def _numbers(entries: Sequence[dict], scale: float = 1.0) -> str:
    known = [each for each in entries if each["value"] is not None]
    return ", ".join(f"{scale * each['value']:.4g} ± {1.96 * scale * (each['std'] or np.nan):.2g}" for each in known)


def rows(name: str, paths: Sequence[Path]) -> Iterator[list[str]]:
    """One for a table, or one for each patch of a chip, which share the command's time."""
    summary, seconds = summary_of(paths)
    if isinstance(summary, str) or "patches" not in summary:
        yield [name, *row(summary, seconds, lambda: qlt.read_counts(paths))]
        return
    patches = qlt.read_patches(paths)
    for patch, own in summary["patches"].items():
        yield [f"{name}, {patch}", *row(own, seconds / len(patches), partial(patches.__getitem__, patch))]


def row(summary: dict | str, seconds: float, read: Callable[[], qlt.Counts]) -> list[str]:
    if isinstance(summary, str) or (fit := summary["markovian_fit"]) is None:
        reason = f"refused: {summary[-80:]}" if isinstance(summary, str) else "no device model"
        return [reason.replace("|", "/"), *[""] * 5, f"{seconds:.1f}", *[""] * 5]
    echo = [each for each, measured in zip(fit["t2_echo"], fit["echoed"], strict=True) if measured]
    lines = [cause["frequency"] for cause in summary["verdict"]["causes"]] + list(fit["couplings"].values())
    ours = [
        _numbers(fit["t1"]),
        _numbers(fit["t2"]),
        _numbers(echo),
        _numbers(fit["detunings"], 1e3),
        _numbers(lines, 1e3),
        f"{fit['chi2'] / fit['dof']:.1f}",
    ]
    counts, start = read(), time.process_time()
    theirs = ["" if np.isnan(each) else f"{each:.3g}" for each in curve_fits(counts)]
    return [*ours, f"{seconds:.1f}", *theirs, f"{time.process_time() - start:.2f}" * any(theirs)]


def sources(folder: Path) -> dict[str, list[Path]]:
    """Each table, and each lab's run. Those of Quantify on one day, or of qibocal in one folder, go together."""
    found = {file.stem: [file] for file in sorted(folder.rglob("*.csv"))}
    for run in runs_in(folder):
        found.setdefault(run.parents[1].name if run.parent.name == "data" else run.name.partition("-")[0], []).append(
            run
        )
    return found


def main(arguments: Sequence[str] | None = None) -> None:
    parser = options(__doc__)
    parser.add_argument("--data", type=Path, default=os.environ.get("QLT_BELEM_DATA"))
    parser.add_argument("--only", default="", help="run the files whose name matches this regular expression")
    chosen = parser.parse_args(arguments)
    if not chosen.data or not (found := sources(Path(chosen.data))):
        parser.error("--data must name a folder with counts files or a lab's runs")
    table = Table(chosen.output / "real.md", COLUMNS)
    for name, paths in found.items():
        if re.search(chosen.only, name) and (name in QUICK or not chosen.quick):
            for cells in rows(name, paths):
                table.add(*cells)


if __name__ == "__main__":
    main()
