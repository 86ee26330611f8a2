"""Time and peak memory of one piece of work, in a fresh process with a time limit."""

import argparse
import multiprocessing
import os
import resource
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from qlt.atomic import write_text

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"), "1")
_REPEAT_FOR = 1.0
"""Seconds. Shorter work is repeated, and its best time counts."""


@dataclass(frozen=True)
class Timing:
    seconds: float
    """Of CPU time."""
    clock_seconds: float
    megabytes: float
    """The peak of the whole process, with the libraries that the work loads."""
    result: Any


def measure(work: Callable[..., Any], arguments: tuple, warm_up: tuple, limit: float | None = None) -> Timing | None:
    """``work(*arguments)`` after ``work(*warm_up)``, which pays for the imports.

    None if it takes more than ``limit`` seconds, or dies, as it may for want of memory.
    """
    os.environ.update(ONE_THREAD)
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_send_timing, args=(sender, work, arguments, warm_up))
    process.start()
    sender.close()
    try:
        timing = receiver.recv() if receiver.poll(limit) else None
    except EOFError:
        timing = None
    if timing is None:
        process.kill()
    process.join()
    return timing


def _send_timing(sender: Connection, work: Callable[..., Any], arguments: tuple, warm_up: tuple) -> None:
    work(*warm_up)
    turns: list[tuple[float, float]] = []
    while sum(cpu for cpu, _ in turns) < _REPEAT_FOR:
        cpu, clock = time.process_time(), time.perf_counter()
        result = work(*arguments)
        turns.append((time.process_time() - cpu, time.perf_counter() - clock))
    sender.send(Timing(*min(turns), _peak_megabytes(), result))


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
