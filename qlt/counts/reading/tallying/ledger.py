"""Keeps the counts of each job apart while they are read, and makes ``Job``s of them."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qlt.arrays import Array
from qlt.counts.grouping import groups
from qlt.counts.jobs import CALIBRATION, Job, one_line
from qlt.counts.reading.cells.spelling import plain, quoted
from qlt.counts.reading.cells.timestamps import as_seconds, seconds_of
from qlt.counts.reading.rows import Rows
from qlt.counts.table import MAX_TIMES
from qlt.notices import Notice

_SLOTS = MAX_TIMES + 1
_NO_TIMESTAMP = ("", "na", "nan", "nat")


class _Tag(NamedTuple):
    file: str
    label: str
    timestamp: str


def _earliest_first(text: str) -> tuple[float, bool]:
    return math.inf if (seconds := as_seconds(text)) is None else seconds, not text


def _label(cell: str) -> str:
    """Return a label without the apostrophe that keeps a spreadsheet from taking it for a formula."""
    return re.sub("^'(?=[-=+@'])", "", one_line(cell))


class Ledger:
    """A job is the rows with one label. Rows without one are a job with their timestamp's, or else their file's."""

    def __init__(self, warn: Callable[[str], None]) -> None:
        self._warn = warn
        self._tags: dict[_Tag, int] = {}
        self._by_timestamp: dict[str, bool] = {}
        self._entries: dict[int, list[tuple[Array, Array]]] = defaultdict(list)
        """Each tag has positions in a table (slot, setting, outcome) headed by the calibration, and their counts."""

    def add(self, file: str, rows: Rows, positions: Array, counts: Array, qubits: int) -> Array:
        """Enter ``positions`` and ``counts``, with a line for each row, and return the number of each row's tag."""
        numbers = np.zeros(len(rows), dtype=int)
        file, labels = one_line(file) or "file", rows.column("job").mapped(_label)
        stamps = rows.column("timestamp").mapped(lambda cell: "" if plain(cell) in _NO_TIMESTAMP else cell.strip())
        if file not in self._by_timestamp:  # Those that hardly cover two settings each are of single circuits.
            pairs = np.unique(positions[:, 0] // 2**qubits * len(stamps.distinct) + stamps.codes)
            self._by_timestamp[file] = len(pairs) >= 2 * len(stamps.distinct)
        divided = (np.array(labels.distinct) == "")[labels.codes] & self._by_timestamp[file]
        for members in groups(labels.codes * len(stamps.distinct) + divided * stamps.codes):
            tag = _Tag(file, labels[members[0]], min(stamps.only(members).distinct, key=_earliest_first))
            distinct, which = np.unique(positions[members].ravel(), return_inverse=True)
            sums = np.bincount(which, counts[members].ravel())
            if sums.any():
                numbers[members] = number = self._tags.setdefault(tag, len(self._tags))
                self._entries[number].append((distinct[sums > 0], sums[sums > 0]))
        return numbers

    def jobs(self, qubits: int) -> list[Job]:
        """Return the jobs, with slots in place of the indices of times."""
        jobs = []
        for name, timestamp, numbers in self.named():
            positions, counts = self._of(numbers)
            settings, which = np.unique(positions // 2**qubits, return_inverse=True)
            table = np.zeros((len(settings), 2**qubits))
            np.add.at(table, (which, positions % 2**qubits), counts)
            slot, preparation, basis = np.unravel_index(settings, (_SLOTS, 6**qubits, 3**qubits))
            jobs.append(Job(name, timestamp, np.column_stack([slot + CALIBRATION, preparation, basis]), table))
        return jobs

    def named(self) -> list[tuple[str, float | None, list[int]]]:
        """Return the name and the timestamp of each job, and the numbers of its tags.

        Empty if the data tell no jobs.
        """
        named = self._across_files(self._within_files())
        if len(named) < 2 and not any(tag.label for tag in self._tags):
            return []
        seconds = seconds_of((tag.timestamp for tag in self._tags if tag.timestamp), self._warn)
        jobs = []
        for name, tags in named.items():
            stamps = [seconds[tag.timestamp] for tag in tags if tag.timestamp]
            first = min((stamp for stamp in stamps if stamp is not None), default=None)
            jobs.append((name, first, [self._tags[tag] for tag in tags]))
        if seconds and (undated := [name for name, timestamp, _ in jobs if timestamp is None]):
            faulty = next((f" ({quoted(text)} is neither)" for text, value in seconds.items() if value is None), "")
            self._warn(
                Notice(
                    "job_order",
                    f"the job {quoted(undated[0])} has no timestamp in ISO 8601 or in seconds{faulty}, so the jobs were"
                    " taken in the order in which they appear",
                )
            )
        return jobs

    def _of(self, numbers: list[int]) -> tuple[Array, Array]:
        positions, counts = zip(*(entry for number in numbers for entry in self._entries[number]), strict=True)
        return np.concatenate(positions), np.concatenate(counts)

    def _within_files(self) -> dict[tuple[str, str], list[_Tag]]:
        """Group the tags by file and name."""
        unlabelled = Counter(tag.file for tag in self._tags if not tag.label)
        by_timestamp = {file for file, tags in unlabelled.items() if tags > 1 and self._by_timestamp[file]}
        jobs = defaultdict(list)
        for tag in self._tags:
            jobs[tag.file, tag.label or (tag.file in by_timestamp and tag.timestamp) or tag.file].append(tag)
        return jobs

    def _across_files(self, jobs: dict[tuple[str, str], list[_Tag]]) -> dict[str, list[_Tag]]:
        """A name in two files is one job, unless both hold the same rows: then each file numbers its own jobs."""
        namesakes = defaultdict(list)
        for (_, name), tags in jobs.items():
            namesakes[name].append(tags)
        repeated = {name for name, shares in namesakes.items() if len(shares) > 1 and self._overlap(shares)}
        named: dict[str, list[_Tag]] = defaultdict(list)
        for (file, name), tags in jobs.items():
            named[f"{file}: {name}" if name in repeated else name] += tags
        return named

    def _overlap(self, shares: list[list[_Tag]]) -> bool:
        positions = np.concatenate([np.unique(self._of([self._tags[tag] for tag in tags])[0]) for tags in shares])
        return len(np.unique(positions)) < len(positions)
