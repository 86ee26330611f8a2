"""Time and peak memory of one piece of work, in a fresh process with a time limit."""

import argparse
import multiprocessing
import os
import resource
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qlt.atomic import write_text

_REPEAT_FOR = 1.0
"""Seconds. Shorter work is repeated, and its best time counts."""


@dataclass(frozen=True)
class Timing:
    seconds: float
    """Of CPU time."""
    megabytes: float
    """The peak of the whole process, with the libraries that the work loads."""
    result: Any


def measure(work: Callable[..., Any], arguments: tuple, warm_up: tuple, limit: float | None = None) -> Timing | None:
    """``work(*arguments)`` after ``work(*warm_up)``, which pays for the imports. None past ``limit`` seconds."""
    os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"), "1"))
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            timing = pool.apply_async(_timed, (work, arguments, warm_up)).get(limit)
        except multiprocessing.TimeoutError:
            return None
        pool.close()
        pool.join()
    return timing


def _timed(work: Callable[..., Any], arguments: tuple, warm_up: tuple) -> Timing:
    work(*warm_up)
    seconds: list[float] = []
    while sum(seconds) < _REPEAT_FOR:
        start = time.process_time()
        result = work(*arguments)
        seconds.append(time.process_time() - start)
    return Timing(min(seconds), _peak_megabytes(), result)


def _peak_megabytes() -> float:
    if sys.platform == "linux":  # There, getrusage starts from the parent's peak.
        return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1000
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def options(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="one qubit only")
    parser.add_argument("--output", type=Path, default=Path("outputs/experiments"))
    return parser


class Table:
    """Markdown, printed and saved row by row."""

    def __init__(self, path: Path, columns: Sequence[str]) -> None:
        self._path, self._text = path, ""
        self.add(*columns)
        self.add(*["---"] * len(columns))

    def add(self, *cells: object) -> None:
        line = f"| {' | '.join(map(str, cells))} |\n"
        print(line, end="", flush=True)
        self._text += line
        write_text(self._path, self._text)


def duration(seconds: float) -> str:
    return f"{1000 * seconds:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"
