"""Today's code beside an earlier commit, on the same simulated counts. They take turns, and the best time counts."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import qlt
from experiments.speed.timing import ONE_THREAD, Table, duration, options
from experiments.studies.models import Scenario, benchmark, transmons

ROOT = Path(__file__).parents[2]
LATEST_RELEASE = "7667b5a"
_ANALYSIS = """
import sys, time, qlt
warm_up, counts, at = qlt.read_counts(sys.argv[1]), qlt.read_counts(sys.argv[2]), list(map(float, sys.argv[3:]))
qlt.analyze(warm_up, bootstrap=10)
start = time.process_time()
qlt.analyze(counts, at)
print(time.process_time() - start)
"""
_COMMANDS = {
    "the result alone": ("report=false", "tracking=none"),
    "and the report": ("tracking=none",),
    "and MLflow too": (),
}


def unpack(commit: str, folder: Path) -> Path:
    archive = subprocess.run(["git", "archive", commit, "qlt", "conf"], cwd=ROOT, capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    (folder / "conf").rename(folder / "qlt" / "conf")
    return folder


def python(code: Path, *arguments: object) -> str:
    """With the qlt in the folder ``code``, and in an empty working folder, where MLflow has no database yet."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("MLFLOW")}
    environment |= ONE_THREAD | {"PYTHONPATH": str(code)}
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, *map(str, arguments)]
        return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=True).stdout


def analysis_time(warm_up: Path, file: Path, at: Sequence[float], code: Path) -> float:
    return float(python(code, "-c", _ANALYSIS, warm_up, file, *at))


def command_time(file: Path, keys: Sequence[str], code: Path) -> float:
    start = time.perf_counter()
    python(code, "-m", "qlt", file, *keys)
    return time.perf_counter() - start


def main(arguments: Sequence[str] | None = None) -> None:
    parser = options(__doc__)
    parser.add_argument("--commit", default=LATEST_RELEASE)
    parser.add_argument("--turns", type=int, default=3)
    parser.add_argument("--only", default="", help="run the rows whose name contains this")
    parser.add_argument("--file", type=Path, help="counts for the command, in place of the two transmons'")
    chosen = parser.parse_args(arguments)
    scenarios = {"one transmon": Scenario(transmons(1))}
    if not chosen.quick:
        scenarios |= {"the paper's model": benchmark(), "two transmons": Scenario(transmons(2))}
        scenarios["three transmons"] = Scenario(transmons(3))
    table = Table(chosen.output / "speed_release.md", ["Work", chosen.commit, "Today", "Times faster"])
    with tempfile.TemporaryDirectory() as scratch:
        earlier, files = (
            unpack(chosen.commit, Path(scratch)),
            {name: Path(scratch, f"{name}.csv") for name in scenarios},
        )
        rows: dict[str, Callable[[Path], float]] = {}
        for name, scenario in scenarios.items():
            qlt.write_counts(scenario.acquire(0).counts, files[name])
            rows[f"`analyze`, {name}"] = partial(analysis_time, files["one transmon"], files[name], scenario.grid.times)
        for name, keys in {} if chosen.quick else _COMMANDS.items():
            rows[f"`qlt FILE`, {name}"] = partial(command_time, (chosen.file or files["two transmons"]).resolve(), keys)
        for name, timed in rows.items():
            if chosen.only in name:
                turns = [(timed(earlier), timed(ROOT)) for _ in range(1 if chosen.quick else chosen.turns)]
                then, now = map(min, zip(*turns, strict=True))
                table.add(name, duration(then), duration(now), f"{then / now:.1f}")


if __name__ == "__main__":
    main()
