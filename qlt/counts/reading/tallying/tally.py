"""Gathers the parts of one patch into ``Counts``."""

from dataclasses import replace

import numpy as np

from qlt.arrays import Array
from qlt.counts.grouping import groups
from qlt.counts.jobs import split_by_sequence
from qlt.counts.reading.cells.pulse_length import PulseLength
from qlt.counts.reading.cells.quantities import MAX_COUNT
from qlt.counts.reading.cells.sequence_column import SequenceColumn
from qlt.counts.reading.cells.timeline import CALIBRATION, Timeline
from qlt.counts.reading.options import ReadOptions
from qlt.counts.reading.rows import Rows, located
from qlt.counts.reading.tables.columns import Column
from qlt.counts.reading.tallying.conditions import Conditions, Selection
from qlt.counts.reading.tallying.labels import Labels
from qlt.counts.reading.tallying.ledger import Ledger
from qlt.counts.reading.tallying.part import Part
from qlt.counts.sequences import FREE, PulseSequence
from qlt.counts.settings import table_shape
from qlt.counts.table import Counts, require_size
from qlt.errors import QltError
from qlt.notices import Notice

COPY = Notice("duplicate_rows", "these rows are the same as earlier ones, and were used as repeats; is this a copy?")


class Tally:
    """A tally holds the counts of one patch while they are read, part by part. A slot is one time of one sequence."""

    levels = 2

    def __init__(self, options: ReadOptions, sequences: SequenceColumn) -> None:
        self.options, self.sequences = options, sequences
        self.names_pulses = False
        self.labels = Labels(options.bit_order, self.levels)
        self.timeline = Timeline(options.time_unit, lambda times: require_size(self.labels.qubits, times), options.dt)
        self.warnings: list[str] = []
        self.ledger = Ledger(self.warnings.append)
        self.conditions = Conditions(Selection(options.select), self.warnings.append)
        self.pulse_length = PulseLength(options.pulse_length, self.warnings.append)
        self._tables: dict[int, Array] = {}
        self._slots: dict[tuple[str, int], int] = {}
        """Slots are found by the sequence's label and the timeline's slot."""
        self._misfit: QltError | None = None
        """A label for another number of qubits, which is an error only if the whole column holds labels."""

    @property
    def cells(self) -> int:
        return len(self._slots) * 36**self.labels.qubits

    def slots(self, rows: Rows, labels: Column, times: Array, part: str) -> Array:
        """Return the slot of each row, from its slot in the timeline. Calibration rows have no pulses."""
        slots = np.full(len(rows), CALIBRATION)
        self.names_pulses |= self.sequences.names_pulses(rows)
        timed = np.flatnonzero(times != CALIBRATION)
        for group in groups((times * len(labels.distinct) + labels.codes)[timed]):
            first = int(timed[group[0]])
            if (wait := (labels[first], int(times[first]))) not in self._slots:
                self._open_slot(wait, f"{part}, {rows.place(first)}")
            slots[timed[group]] = self._slots[wait]
        return slots

    def _open_slot(self, wait: tuple[str, int], place: str) -> None:
        require_size(self.labels.qubits, len(self._slots) + 1)
        self._slots[wait] = len(self._slots)
        try:
            with located(place):
                PulseSequence.parse(wait[0], self.labels.qubits)
        except QltError as error:
            self._misfit = self._misfit or error

    def new_part(self, name: str, file: str = "", whole_data_set: bool = False) -> "Part":
        return Part(name, self, file, whole_data_set)

    def absorb(self, part: "Part") -> None:
        part.check_totals()
        if part.tables and all(
            np.array_equal(table, self._tables.get(slot, ())) for slot, table in part.tables.items()
        ):
            part.warn(COPY)
        for slot in list(part.tables):
            table = part.tables.pop(slot)
            self._tables[slot] = table + self._tables[slot] if slot in self._tables else table

    def counts(self) -> Counts:
        """Hand over the tables one at a time, so that the data is never in memory twice."""
        if any(table.max() > MAX_COUNT for table in self._tables.values()):
            raise QltError(f"repeated rows add up to more than the limit of {MAX_COUNT:.0e} for one outcome")
        if not any(table.any() for table in self._tables.values()):
            raise QltError("there are no counts: every row has zero")
        waits = self._waits()
        filled = {slot: waits[slot] for slot, table in self._tables.items() if slot != CALIBRATION and table.any()}
        if empty := sorted(time for _, time in set(waits) - set(filled.values())):
            self.warnings.append(
                Notice(
                    "skipped_rows",
                    f"{len(empty)} time(s) with only zero counts were left out, the first at {empty[0]:g}",
                )
            )
        self.conditions.report(self.sequences.stranger is None)
        split = split_by_sequence(self.ledger.jobs(self.labels.qubits), filled)
        shape = table_shape(self.labels.qubits)
        tables = {label: np.zeros((len(times), *shape), dtype=np.int64) for label, (times, _) in split.items()}
        for slot, (label, time) in filled.items():
            tables[label][split[label][0].searchsorted(time)] += self._tables.pop(slot).reshape(shape).astype(np.int64)
        calibration = self._tables.pop(CALIBRATION).reshape(shape) if CALIBRATION in self._tables else None
        rows = {
            label: Counts(
                times, tables[label], calibration if label == FREE else None, self.timeline.unit, jobs=tuple(jobs)
            )
            for label, (times, jobs) in split.items()
        }
        length = self.pulse_length.value(self.timeline.unit, pulsed=len(rows) > 1)
        return replace(rows.pop(FREE), warnings=tuple(self.warnings), pulsed=rows, pulse_length=length)

    def _waits(self) -> list[tuple[str, float]]:
        """Return the sequence and the time of each slot."""
        known, values = self.sequences.stranger is None, self.timeline.values()
        if known and self._misfit:
            raise self._misfit
        if not known and self.names_pulses:
            self.warnings.append(self.sequences.warning)
        if self.options.dt is not None and not self.timeline.has_samples:
            self.warnings.append(
                Notice("unused_option", "the option 'dt' was not used, because the times have another unit")
            )
        return [(label if known else FREE, values[time]) for label, time in self._slots]
