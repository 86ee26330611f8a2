"""``Counts``: what every source returns and every analysis starts from."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from qlt.arrays import Array
from qlt.counts.jobs import CALIBRATION, Job, in_order, split_by_sequence, summed, whole_numbers
from qlt.counts.readings import COUNTS, LEVEL_2, Readings, two_as_one
from qlt.counts.sequences import FREE, PulseSequence, ordered_labels
from qlt.counts.settings import MAX_QUBITS, table_shape
from qlt.errors import QltError, require_integer, require_number
from qlt.notices import Notice

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
GATES = "gates"
"""Repetitions of a gate, which are never converted to seconds."""
TIME_UNITS = (*SECONDS, GATES)
MAX_TIMES = 10_000
MAX_CELLS = 110_000_000
"""Times × settings × outcomes: 65 times of four qubits, or 2,357 of three. Each sequence's times count."""
_STALE_JOBS = Notice("stale_jobs", "The jobs do not add up to the table of counts, and were left out.")


def require_size(qubits: int, times: int) -> None:
    """Refuse an experiment that is too large, before anything is allocated for it."""
    if isinstance(qubits, int) and qubits > MAX_QUBITS:
        raise QltError(
            f"{qubits} qubits are too many: qlt handles at most {MAX_QUBITS}, because the settings grow as 18^n and a"
            " map's parameters as 16^n (five qubits need 1.9 million settings and a million parameters at each time)"
        )
    require_integer("the number of qubits", qubits, 1)
    most = min(MAX_TIMES, MAX_CELLS // 36**qubits)
    if times > most:
        raise QltError(f"{times} times are too many: the limit for {qubits} qubit(s) is {most}")


def time_index(times: Array, time: float) -> int | None:
    """Return where ``time`` stands in ``times``, allowing for floating-point noise."""
    matches = np.flatnonzero(np.isclose(times, time, rtol=1e-9, atol=1e-12 * np.max(abs(times), initial=0)))
    return int(matches[0]) if len(matches) else None


@dataclass(frozen=True, eq=False)
class Counts:
    """These are the outcome counts of every setting at every time. A setting that was not measured has no counts."""

    times: Array
    """The times ascend strictly, (T,)."""
    table: Array
    """The table is indexed by time, preparation, basis and outcome, int64 (T, 6ⁿ, 3ⁿ, d)."""
    calibration: Array | None = None
    """The ``spam`` rows, int64, (6ⁿ, 3ⁿ, d)."""
    time_unit: str | None = None
    """``s``, ``ms``, ``us``, ``ns``, ``gates``, or None for plain numbers."""
    warnings: tuple[str, ...] = ()
    """What the reader or the source wants the user to know; an analysis repeats them."""
    jobs: tuple[Job, ...] = ()
    """What was measured together, if that is known, in the order of ``in_order``. They add up to the tables."""
    pulsed: Mapping[str, "Counts"] = field(default_factory=dict)
    """The rows with pulses in the wait, by the label of their sequence. All other fields hold the free waits."""
    pulse_length: float | None = None
    """A π pulse within a wait lasts this long, in the time unit, if the source knows it."""
    readings: tuple[Readings, ...] = ()
    """Every row as it was measured, if some do not fit the tables. These are then the view of ``from_readings``."""

    def __post_init__(self) -> None:
        times = np.asarray(self.times, dtype=float)
        table = whole_numbers("table", self.table)
        qubits = table.shape[-1].bit_length() - 1 if table.ndim == 4 else 0
        if qubits < 1 or table.shape != (times.size, *table_shape(qubits)) or times.ndim != 1:
            raise QltError(f"table must have the shape ({times.size} times, 6^n, 3^n, 2^n), got {table.shape}")
        require_size(qubits, len(times))
        if not np.isfinite(times).all() or (times < 0).any() or (np.diff(times) <= 0).any():
            raise QltError(f"times must be finite, non-negative and strictly ascending, got {times}")
        if empty := times[~table.any(axis=(1, 2, 3))].tolist():
            raise QltError(f"there are no counts at time {empty[0]:g}")
        if self.time_unit is not None and self.time_unit not in TIME_UNITS:
            raise QltError(f"time_unit must be one of {', '.join(TIME_UNITS)} or None, got {self.time_unit!r}")
        calibration = None if self.calibration is None else whole_numbers("calibration", self.calibration)
        if calibration is not None and calibration.shape != table.shape[1:]:
            raise QltError(f"calibration must have the shape {table.shape[1:]}, got {calibration.shape}")
        object.__setattr__(self, "times", times)
        object.__setattr__(self, "table", table)
        object.__setattr__(self, "calibration", calibration if calibration is not None and calibration.any() else None)
        object.__setattr__(self, "jobs", in_order(self.jobs))
        if self.jobs and not self._jobs_add_up():  # No error: ``replace`` carries them over to a changed table.
            object.__setattr__(self, "jobs", ())
            object.__setattr__(self, "warnings", (*self.warnings, _STALE_JOBS))
        object.__setattr__(self, "pulsed", self._checked_pulsed())
        require_size(qubits, sum(len(rows.times) for rows in self.by_sequence.values()))
        object.__setattr__(self, "readings", tuple(self.readings))
        if not all(isinstance(each, Readings) and each.qubits == qubits for each in self.readings):
            raise QltError(f"readings must be a sequence of Readings of {qubits} qubit(s)")
        if self.pulse_length is not None:
            require_number("pulse_length", self.pulse_length)
            if self.pulse_length < 0:
                raise QltError(f"pulse_length must not be negative, got {self.pulse_length:g}")
            object.__setattr__(self, "pulse_length", float(self.pulse_length))

    def _checked_pulsed(self) -> dict[str, "Counts"]:
        """Return the pulsed counts under their labels' one spelling, ordered by the number of pulses."""
        if not isinstance(self.pulsed, Mapping) or not all(isinstance(rows, Counts) for rows in self.pulsed.values()):
            raise QltError("pulsed must be a dictionary from labels like echo to Counts")
        found: dict[str, Counts] = {}
        for label, rows in self.pulsed.items():
            sequence = PulseSequence.parse(label, self.qubits)
            if sequence.free or sequence.label in found:
                raise QltError(f"the labels in pulsed must have pulses, and differ from one another; got {label!r}")
            if (rows.qubits, rows.time_unit) != (self.qubits, self.time_unit):
                raise QltError(f"pulsed[{label!r}] must have {self.qubits} qubit(s) and the time unit {self.time_unit}")
            if rows.calibration is not None or rows.pulsed or not len(rows.times):
                raise QltError(f"pulsed[{label!r}] must have times, and no calibration or pulsed rows of its own")
            found[sequence.label] = rows
        return {label: found[label] for label in ordered_labels(found)}

    @staticmethod
    def from_jobs(
        times: Array, jobs: Iterable[Job], time_unit: str | None = None, warnings: Iterable[str] = ()
    ) -> "Counts":
        """Return the sum of ``jobs``, whose settings hold indices into ``times``."""
        if not (jobs := in_order(jobs)):
            raise QltError("there is no job with counts")
        settings, counts = summed(jobs)
        if settings[-1, 0] >= len(times):
            raise QltError(f"a job has the time index {settings[-1, 0]}, but there are {len(times)} time(s)")
        qubits = counts.shape[1].bit_length() - 1
        require_size(qubits, len(times))
        stacked = np.zeros((len(times) + 1, *table_shape(qubits)), dtype=np.int64)
        stacked[tuple(settings.T)] = counts
        return Counts(times, stacked[:CALIBRATION], stacked[CALIBRATION], time_unit, tuple(warnings), jobs)

    @staticmethod
    def from_waits(
        waits: Sequence[tuple[str, float]],
        jobs: Iterable[Job],
        time_unit: str | None = None,
        warnings: Iterable[str] = (),
        pulse_length: float | None = None,
    ) -> "Counts":
        """Add up ``jobs``, whose settings hold indices into ``waits``: pairs of a sequence's label and a time.

        A wait that no job measured is left out.
        """
        if not (jobs := in_order(jobs)):
            raise QltError("there is no job with counts")
        seen = np.unique(np.concatenate([job.settings[:, 0] for job in jobs]))
        split = split_by_sequence(jobs, {index: waits[index] for index in seen[seen != CALIBRATION].tolist()})
        empty = np.zeros((0, *table_shape(jobs[0].counts.shape[1].bit_length() - 1)), dtype=np.int64)
        rows = {
            label: Counts.from_jobs(times, shares, time_unit) if shares else Counts(times, empty, None, time_unit)
            for label, (times, shares) in split.items()
        }
        free = rows.pop(FREE)
        return replace(free, warnings=tuple(warnings), pulsed=rows, pulse_length=pulse_length if rows else None)

    @staticmethod
    def from_readings(
        readings: Iterable[Readings],
        time_unit: str | None = None,
        warnings: Iterable[str] = (),
        pulse_length: float | None = None,
    ) -> "Counts":
        """Return all the readings, and as tables those that are counts of qubit states without a virtual detuning.

        In the tables, the outcome 2 counts as 1, and fractions of a shot are rounded.
        """
        if not (readings := tuple(readings)) or len({each.qubits for each in readings}) > 1:
            raise QltError("there must be readings, and all of the same number of qubits")
        waits: dict[tuple[str, float], int] = {}
        jobs = _tabled(readings, waits)
        if any(len(job.counts) for job in jobs):
            tables = Counts.from_waits(list(waits), jobs, time_unit)
        else:
            tables = Counts(np.zeros(0), np.zeros((0, *table_shape(readings[0].qubits)), dtype=int), None, time_unit)
        if not all(each.job for each in readings):
            tables = replace(tables, jobs=(), pulsed={k: replace(v, jobs=()) for k, v in tables.pulsed.items()})
        return replace(tables, warnings=tuple(warnings), pulse_length=pulse_length, readings=readings)

    def as_readings(self) -> tuple[Readings, ...]:
        """Return every row, whether it is kept as a reading or in the tables."""
        if self.readings:
            return self.readings
        parts: dict[tuple[str, float | None], list[tuple[Array, ...]]] = {}
        for label, rows in self.by_sequence.items():
            for job in rows.jobs or [Job.from_tables("?", None, rows.table, rows.calibration)]:
                times, preparations, bases = job.settings.T
                columns = (
                    np.append(rows.times, np.nan)[times],
                    np.full(len(times), label),
                    np.column_stack(np.unravel_index(preparations, (6,) * self.qubits)),
                    np.column_stack(np.unravel_index(bases, (3,) * self.qubits)),
                    job.counts,
                )
                if len(times):
                    parts.setdefault((job.name if rows.jobs else "", job.timestamp), []).append(columns)
        return tuple(Readings(*job, COUNTS, *map(np.concatenate, zip(*own, strict=True))) for job, own in parts.items())

    def _jobs_add_up(self) -> bool:
        settings, counts = summed(self.jobs)
        if counts.shape[1] != self.table.shape[-1] or settings[-1, 0] >= len(self.times):
            return False
        timed = settings[:, 0] != CALIBRATION
        calibration = np.zeros(self.table.shape[1:], dtype=int) if self.calibration is None else self.calibration
        return all(
            np.array_equal(table[tuple(where.T)], rows) and np.count_nonzero(table) == np.count_nonzero(rows)
            for table, where, rows in (
                (self.table, settings[timed], counts[timed]),
                (calibration, settings[~timed, 1:], counts[~timed]),
            )
        )

    @property
    def qubits(self) -> int:
        return self.table.shape[-1].bit_length() - 1

    @property
    def by_sequence(self) -> dict[str, "Counts"]:
        """Return these counts under ``free``, and then those of each sequence with pulses."""
        return {FREE: self, **self.pulsed}

    @property
    def shots(self) -> Array:
        """Return the shots of each setting, (T, 6ⁿ, 3ⁿ), which are zero where it is missing."""
        return self.table.sum(axis=-1)

    def __eq__(self, other: object) -> bool:
        """Compare the tables and pulses. Warnings and the division into jobs do not count."""
        return (
            isinstance(other, Counts)
            and (self.time_unit, self.pulse_length, self.pulsed) == (other.time_unit, other.pulse_length, other.pulsed)
            and self.readings == other.readings
            and all(np.array_equal(getattr(self, f), getattr(other, f)) for f in ("times", "table", "calibration"))
        )


def _tabled(readings: Sequence[Readings], waits: dict[tuple[str, float], int]) -> list[Job]:
    """Return the rows that the tables hold, as jobs whose times are numbered in ``waits``, which this fills."""
    parts: dict[str, list[Array]] = {}
    for each in (each for each in readings if each.kind == COUNTS):
        kept = (each.preparations != LEVEL_2).all(axis=1) & (each.detunings is None or each.detunings == 0)
        places = [
            CALIBRATION if np.isnan(time) else waits.setdefault((label, time), len(waits))
            for label, time in zip(each.sequences[kept].tolist(), each.times[kept].tolist(), strict=True)
        ]
        digits = np.arange(each.qubits)[::-1]
        settings = places, each.preparations[kept] @ 6**digits, each.bases[kept] @ 3**digits
        values = two_as_one(each.values, each.qubits) if each.resolves_level_2 else each.values
        parts.setdefault(each.job, []).append(np.column_stack([*settings, values[kept].round()]).astype(np.int64))
    timestamps = {each.job: each.timestamp for each in readings}
    return [Job(name or "?", timestamps[name], *np.hsplit(np.vstack(rows), [3])) for name, rows in parts.items()]


def unit_factor(what: str, unit: str | None, wanted: str | None) -> float:
    """Return the factor that turns times into the ``wanted`` unit.

    Plain numbers, on either side, are taken as they are.
    """
    if unit is None or wanted is None or unit == wanted:
        return 1.0
    if unit not in SECONDS or wanted not in SECONDS:
        raise QltError(f"{what} are in {unit}, and cannot be turned into {wanted}")
    return SECONDS[unit] / SECONDS[wanted]
