"""``Job``: the circuits that were measured together, and so met the same device."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from unicodedata import category

import numpy as np

from qlt.arrays import Array
from qlt.counts.grouping import groups
from qlt.counts.sequences import FREE
from qlt.counts.settings import MAX_QUBITS, table_shape
from qlt.errors import QltError, require_number

CALIBRATION = -1
"""This stands in place of a time's index in the ``spam`` rows."""
SERIAL_DATES = range(36_526, 73_051)
"""The numbers that a spreadsheet has for the days of this century, which a timestamp in seconds could be taken for."""
_DIGITS = np.array([18**MAX_QUBITS, 3**MAX_QUBITS, 1])
"""These weights on a row of settings give one number that sorts as the row does."""


@dataclass(frozen=True, eq=False)
class Job:
    """A job's share of a ``Counts`` has its settings sorted, repeats added, and those without shots dropped.

    >>> job = Job("monday", None, [[0, 2, 0], [-1, 0, 2], [0, 2, 0]], [[7, 3], [10, 0], [5, 5]])
    >>> job.settings.tolist(), job.counts.tolist()
    ([[-1, 0, 2], [0, 2, 0]], [[10, 0], [12, 8]])
    """

    name: str
    timestamp: float | None
    """The job ran at this time, in seconds: since 1970 in UTC if it was given as a date."""
    settings: Array
    """Each row holds the indices of a time (or ``CALIBRATION``), a preparation and a basis, int64 (N, 3)."""
    counts: Array
    """Each row holds the outcome counts of one setting, int64 (N, d)."""

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not one_line(self.name):
            raise QltError(f"a job's name must be some text, got {self.name!r}")
        if self.timestamp is not None:
            require_number(f"the timestamp of job {self.name!r}", self.timestamp)
            object.__setattr__(self, "timestamp", float(self.timestamp))
        settings, counts = np.asarray(self.settings), whole_numbers(f"job {self.name!r}", self.counts)
        qubits = counts.shape[1].bit_length() - 1 if counts.ndim == 2 else 0
        if not 1 <= qubits <= MAX_QUBITS or (settings.shape, counts.shape[1]) != ((len(counts), 3), 2**qubits):
            raise QltError(f"a job needs settings (N, 3) and counts (N, 2^n), got {settings.shape} and {counts.shape}")
        sizes = table_shape(qubits)[:2]
        if (
            settings.dtype.kind not in "iu"
            or (settings < [CALIBRATION, 0, 0]).any()
            or (settings[:, 1:] >= sizes).any()
        ):
            raise QltError(f"the settings of job {self.name!r} must be indices of times, preparations and bases")
        settings, counts = _merged(settings.astype(np.int64), counts)
        object.__setattr__(self, "name", one_line(self.name))
        object.__setattr__(self, "settings", settings)
        object.__setattr__(self, "counts", counts)

    @staticmethod
    def from_tables(name: str, timestamp: float | None, table: Array, calibration: Array | None = None) -> "Job":
        """Build a job from arrays shaped like those of ``Counts``, with zeros for what it did not measure."""
        stacked = np.asarray(table) if calibration is None else np.concatenate([[calibration], table])
        settings = np.argwhere(stacked.any(axis=-1))
        return Job(name, timestamp, settings - [calibration is not None, 0, 0], stacked[tuple(settings.T)])

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Job)
            and (self.name, self.timestamp) == (other.name, other.timestamp)
            and np.array_equal(self.settings, other.settings)
            and np.array_equal(self.counts, other.counts)
        )


def one_line(name: str) -> str:
    """Return a job's name as it is kept: with single spaces, and no control characters."""
    return " ".join("".join(" " if category(letter) in ("Cc", "Cs") else letter for letter in name).split())


def in_order(jobs: Iterable[Job]) -> tuple[Job, ...]:
    """Return the jobs that hold counts: by timestamp if each has one, or else as they come."""
    jobs = tuple(jobs)
    if not all(isinstance(job, Job) for job in jobs):
        raise QltError("jobs must be a sequence of Job")
    if len({job.name for job in jobs}) < len(jobs) or len({job.counts.shape[1] for job in jobs}) > 1:
        raise QltError("jobs must have different names, and the same number of qubits")
    kept = [job for job in jobs if len(job.counts)]
    if all(job.timestamp is not None for job in kept):
        kept.sort(key=lambda job: job.timestamp or 0)
    return tuple(kept)


def split_by_sequence(
    jobs: Iterable[Job], waits: Mapping[int, tuple[str, float]]
) -> dict[str, tuple[Array, list[Job]]]:
    """Return each sequence's distinct times, and the jobs' rows there, indexed by those times.

    ``waits`` has the sequence and the time of each index that the jobs hold. The calibration goes with ``free``.
    """
    indices_of: dict[str, list[int]] = {FREE: []}
    for index, (label, _) in waits.items():
        indices_of.setdefault(label, []).append(index)
    owners, places = np.zeros((2, max(waits, default=0) + 2), dtype=int)
    places[CALIBRATION] = CALIBRATION
    split: list[tuple[Array, list[Job]]] = []
    for owner, indices in enumerate(indices_of.values()):
        times, places[indices] = np.unique([waits[index][1] for index in indices], return_inverse=True)
        owners[indices] = owner
        split.append((times, []))
    for job in jobs:
        settings = np.column_stack([places[job.settings[:, 0]], job.settings[:, 1:]])
        for rows in groups(owners[job.settings[:, 0]]):
            share = Job(job.name, job.timestamp, settings[rows], job.counts[rows])
            split[owners[job.settings[rows[0], 0]]][1].append(share)
    return dict(zip(indices_of, split, strict=True))


def summed(jobs: tuple[Job, ...]) -> tuple[Array, Array]:
    """Return the settings and counts of all the jobs together."""
    return _merged(np.concatenate([job.settings for job in jobs]), np.concatenate([job.counts for job in jobs]))


def _merged(settings: Array, counts: Array) -> tuple[Array, Array]:
    """Sort the rows, add those of one setting, and drop the empty ones."""
    keys = settings @ _DIGITS
    if len(keys) and (keys[1:] > keys[:-1]).all() and counts.any(axis=1).all():
        return settings, counts.copy()  # A chip's reader makes tens of thousands of jobs that are in order already.
    order = np.argsort(keys, stable=True)
    order = order[counts[order].any(axis=1)]
    starts = np.flatnonzero(np.diff(keys[order], prepend=CALIBRATION * _DIGITS[0] - 1))
    return settings[order[starts]], np.add.reduceat(counts[order], starts)


def whole_numbers(name: str, values: Array) -> Array:
    values = np.asarray(values)
    whole = values.dtype.kind in "iu" or (values.dtype.kind == "f" and (abs(values) < 2**62).all())
    if not whole or (values < 0).any() or (values.dtype.kind == "f" and (values != values.round()).any()):
        raise QltError(f"{name} must hold non-negative whole numbers")
    return values.astype(np.int64, copy=False)
