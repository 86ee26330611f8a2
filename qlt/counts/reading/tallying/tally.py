"""Understands the cells of ``Rows`` and adds them up into ``Counts``."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qlt.arrays import Array
from qlt.counts.jobs import Job, shares_of
from qlt.counts.reading.cells.measures import VOLTAGE, measures_in
from qlt.counts.reading.cells.pulse_length import PulseLength
from qlt.counts.reading.cells.quantities import MAX_COUNT, Numbers, is_calibration
from qlt.counts.reading.cells.sequence_column import SequenceColumn
from qlt.counts.reading.cells.spelling import outcome_bits, outcome_digits, parse_basis, parse_preparation, quoted
from qlt.counts.reading.cells.timeline import CALIBRATION, Timeline
from qlt.counts.reading.options import ReadOptions
from qlt.counts.reading.rows import Rows, located
from qlt.counts.reading.tables.columns import Column, as_column, groups
from qlt.counts.reading.tallying.conditions import Conditions, Selection
from qlt.counts.reading.tallying.ledger import Ledger
from qlt.counts.reading.tallying.totals import TOLERANCE, Shares, check_last_setting, numbers_the_shots
from qlt.counts.sequences import FREE, PulseSequence
from qlt.counts.settings import BASES, PREPARATIONS, table_shape
from qlt.counts.table import Counts, require_size
from qlt.errors import QltError
from qlt.notices import Notice, reworded


class BeyondTables(Exception):
    """A row does not fit a Pauli table of counts, so the data set must be read again, row by row."""


class Tally:
    """The counts of one patch while they are being read, part by part. A slot is one time of one sequence."""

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
        """By the sequence's label and the timeline's slot."""
        self._misfit: QltError | None = None
        """A label for another number of qubits, which is an error only if the whole column holds labels."""

    @property
    def cells(self) -> int:
        return len(self._slots) * 36**self.labels.qubits

    def slots(self, rows: Rows, labels: Column, times: Array, part: str) -> Array:
        """The slot of each row, from its slot in the timeline. Calibration rows have no pulses."""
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
            part.warn(
                Notice(
                    "duplicate_rows",
                    "these counts are the same as earlier ones, and were added to them; is this a copy?",
                )
            )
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
        jobs = self.ledger.jobs(self.labels.qubits)
        by_label: dict[str, dict[int, float]] = {FREE: {}}
        for slot, (label, time) in filled.items():
            by_label.setdefault(label, {})[slot] = time
        rows = {label: self._gathered(times, jobs, calibrated=label == FREE) for label, times in by_label.items()}
        length = self.pulse_length.value(self.timeline.unit, pulsed=len(rows) > 1)
        return replace(rows.pop(FREE), warnings=tuple(self.warnings), pulsed=rows, pulse_length=length)

    def _waits(self) -> list[tuple[str, float]]:
        """The sequence and the time of each slot."""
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

    def _gathered(self, time_of: dict[int, float], jobs: list[Job], calibrated: bool) -> Counts:
        """The counts of one sequence, from the time of each of its slots."""
        times, shares = shares_of(jobs, time_of, len(self._slots), calibrated)
        shape = table_shape(self.labels.qubits)
        stacked = np.zeros((len(times), *shape), dtype=np.int64)
        for slot, time in time_of.items():
            stacked[times.searchsorted(time)] += self._tables.pop(slot).reshape(shape).astype(np.int64)
        calibrated &= CALIBRATION in self._tables
        calibration = self._tables.pop(CALIBRATION).reshape(shape) if calibrated else None
        return Counts(times, stacked, calibration, self.timeline.unit, jobs=shares)


def _is_beyond_tables(rows: Rows) -> bool:
    """As far as the columns tell. Beside counts, a voltage or a probability matters only where a count is missing."""
    if rows.kind == VOLTAGE or (rows.kind == "probability" and "shots" not in rows.cells):
        return True
    found = measures_in(rows.others).keys()
    replaced = bool(found & {"probability", "i", "signal"}) and "" in as_column(rows.cells["amount"]).distinct
    return replaced or bool(found & {"detuning", "levels"})


class Labels:
    """Turns labels into indices, and holds all of them to the number of qubits in the first row."""

    def __init__(self, bit_order: str, levels: int = 2) -> None:
        self.qubits, self._levels = 0, levels
        self.bit_orders: set[str] = set()
        """Those in which outcomes were read."""
        self.order_assumed = False
        """Some were reversed only because of their form."""
        self._bit_order = bit_order
        self._first = ""
        self._preparations: dict[str, int] = {}

    def start(self, basis: str, place: str) -> None:
        qubits = len(parse_basis(basis))
        require_size(qubits, 1)
        self.qubits, self._first = qubits, f"the basis {quoted(basis)} ({place})"

    def preparation(self, text: str) -> int:
        if text not in self._preparations:
            labels = parse_preparation(text)
            if len(labels) < self.qubits and text.strip().isdigit():
                raise QltError(
                    f"the preparation {quoted(text)} is too short for {self.qubits} qubits: a spreadsheet turns both 01"
                    " and +1 into 1, so keep that column as text"
                )
            alphabet = [*PREPARATIONS, *["2"] * (self._levels == 3)]
            if not set(labels) <= set(alphabet):
                raise BeyondTables
            self._preparations[text] = self._index("preparation", text, labels, alphabet)
        return self._preparations[text]

    def basis(self, text: str) -> int:
        return self._index("basis", text, parse_basis(text), list(BASES))

    def outcome(self, text: str, dictionary: bool, known_order: bool) -> int:
        bits, hexadecimal = outcome_bits(text, self.qubits, dictionary), outcome_digits(text).startswith("0x")
        order = self._bit_order if self._bit_order != "auto" else "qiskit" if dictionary or hexadecimal else "qlt"
        self.bit_orders.add(order)
        self.order_assumed |= order == "qiskit" and not known_order
        if "2" in bits and self._levels == 2:
            raise BeyondTables
        return int(bits[::-1] if order == "qiskit" else bits, self._levels)

    def _index(self, kind: str, text: str, labels: Sequence[str], alphabet: Sequence[str]) -> int:
        if len(labels) != self.qubits:
            raise QltError(
                f"mixed numbers of qubits: the {kind} {quoted(text)} has {len(labels)}, and {self._first} has"
                f" {self.qubits}"
            )
        return sum(alphabet.index(label) * len(alphabet) ** power for power, label in enumerate(reversed(labels)))


class Part:
    """One patch's counts in one file or sheet. If it is the ``whole_data_set``, only its columns can make it jobs."""

    def __init__(self, name: str, tally: Tally, file: str = "", whole_data_set: bool = False) -> None:
        self.name = name
        self.tables: dict[int, Array] = {}
        """Flat, by slot. Floats, which cannot wrap around as they add up."""
        self._tally, self._labels = tally, tally.labels
        self._numbers = Numbers(tally.options.decimal)
        self._file, self._whole_data_set = file or name, whole_data_set
        self._single_shots = False
        self._numbered: bool | None = None
        self._shares = {"count": Shares(), "probability": Shares()}
        self._rounded = False
        self._last: tuple[int, int, str] | None = None

    def warn(self, message: str) -> None:
        self._tally.warnings.append(reworded(message, f"{self.name}: {message}"))

    def expect_decimal_mark(self, mark: str | None) -> None:
        self._numbers = Numbers(self._tally.options.decimal, mark)

    def add(self, rows: Rows) -> None:
        if not rows:
            return
        labels = self._labels
        if _is_beyond_tables(rows):
            raise BeyondTables
        self._start(rows)
        self._numbers.look_among({role: rows.cells.get(role, ()) for role in ("time", "amount", "shots")})
        settings = rows.parsed("basis", labels.basis) + 3**labels.qubits * rows.parsed("prep", labels.preparation)
        outcomes = rows.parsed("outcome", lambda text: labels.outcome(text, rows.dictionary, rows.known_order))
        times, slots = self._slots(rows)
        counts = self._counts(rows, slots * 18**labels.qubits + settings)[:, None]
        cells = (settings * 2**labels.qubits + outcomes)[:, None]
        if rows.lone_outcome:
            cells, counts = np.hstack([cells, cells ^ 1]), np.hstack([counts, self._rest(rows, counts[:, 0])[:, None]])
        self._accumulate(slots, cells, counts)
        positions = (slots[:, None] - CALIBRATION) * 36**labels.qubits + cells
        as_if_free = (times - CALIBRATION) * 36**labels.qubits + cells[:, 0]
        self._tally.conditions.see(rows, positions[:, 0], as_if_free, labels.qubits)
        if not self._whole_data_set or rows.cells.keys() & {"job", "timestamp"}:
            self._tally.ledger.add(self._file, rows, positions, counts, labels.qubits)
        self._single_shots |= rows.kind == "shot"
        self._last = slots[-1], settings[-1], rows.place(len(rows) - 1)

    def _start(self, rows: Rows) -> int:
        """The number of qubits, which the first row sets."""
        if not self._labels.qubits:
            with located(rows.place(0)):
                self._labels.start(rows.cells["basis"][0], f"{self.name}, {rows.place(0)}")
        return self._labels.qubits

    def _slots(self, rows: Rows) -> tuple[Array, Array]:
        """Each row's slot in the timeline, and in the tally."""
        self._tally.timeline.note_heading(rows.time_unit)
        times = rows.parsed("time", lambda text: self._time(text, rows.time_unit))
        sequences = self._tally.sequences.labels(rows)
        slots = self._tally.slots(rows, sequences, times, self.name)
        pulsed = (np.array(sequences.distinct) != FREE)[sequences.codes] & (times != CALIBRATION)
        self._tally.pulse_length.see(rows, np.flatnonzero(pulsed), self._numbers, self.name)
        return times, slots

    def _time(self, text: str, heading_unit: str | None) -> int:
        if is_calibration(text):
            return CALIBRATION
        value, unit = self._numbers.time(text)
        return self._tally.timeline.slot(value, unit or heading_unit)

    def _counts(self, rows: Rows, settings: Array) -> Array:
        if rows.kind == "count" and not (rows.dictionary or rows.lone_outcome) and self._is_numbered(rows, settings):
            return np.ones(len(rows))
        if "shots" not in rows.cells:
            return rows.parsed("amount", self._numbers.count, float)
        if rows.kind == "count" or (rows.kind == "either" and self._exceeds_one(rows)):
            counts, shots = rows.parsed("amount", self._numbers.count, float), rows.parsed("shots", self._hint, float)
            self._note_shares("count", rows, settings, counts / shots)
            return counts
        probabilities = rows.parsed("amount", self._probability, float)
        self._note_shares("probability", rows, settings, probabilities)
        counts = probabilities * rows.parsed("shots", self._shots, float)
        if not self._rounded and len(uneven := np.flatnonzero(abs(counts - counts.round()) > 0.1)):
            self._rounded = True
            self.warn(
                Notice(
                    "not_raw_counts",
                    f"{rows.place(uneven[0])}: probability × shots is {counts[uneven[0]]:.2f}, and was rounded; the"
                    " error bars hold only for raw frequencies, without readout mitigation",
                )
            )
        return counts.round()

    def _is_numbered(self, rows: Rows, settings: Array) -> bool:
        """Settled by the first rows."""
        if self._numbered is None:
            self._numbered = numbers_the_shots(settings, rows.parsed("amount", self._numbers.count, float))
            if self._numbered:
                self.warn(
                    Notice(
                        "ambiguous_input",
                        "the column of counts only numbers the rows of each setting, so each was read as one shot",
                    )
                )
        return self._numbered

    def _note_shares(self, kind: str, rows: Rows, settings: Array, shares: Array) -> None:
        if not rows.lone_outcome:
            self._shares[kind].add(settings, shares, rows.place)

    def _rest(self, rows: Rows, counts: Array) -> Array:
        if self._labels.qubits > 1:
            raise QltError(f"{rows.place(0)}: one outcome and the shots will do for one qubit only; give every outcome")
        rest = rows.parsed("shots", self._shots, float) - counts
        if rest.min() < 0:
            raise QltError(f"{rows.place(int(np.argmax(rest < 0)))}: the count is greater than the number of shots")
        return rest

    def _exceeds_one(self, rows: Rows) -> bool:
        return rows.parsed("amount", lambda text: self._numbers.amount(text, "count"), float).max() > 1 + 1e-9

    def _probability(self, text: str) -> float:
        if not -1e-9 <= (probability := self._numbers.signed(text, "probability")) <= 1 + 1e-9:
            raise BeyondTables
        return max(probability, 0)

    def _shots(self, text: str) -> float:
        if not (shots := self._numbers.count(text, "number of shots")):
            raise QltError("the number of shots is zero")
        return shots

    def _hint(self, text: str) -> float:
        """Beside counts, the shots are only a check, so a cell without a number is no fault."""
        try:
            return self._shots(text)
        except QltError:
            return np.nan

    def _accumulate(self, slots: Array, cells: Array, counts: Array) -> None:
        for rows in groups(slots):
            if (slot := int(slots[rows[0]])) not in self.tables:
                self.tables[slot] = np.zeros(36**self._labels.qubits)
            np.add.at(self.tables[slot], cells[rows], counts[rows])

    def _shots_at(self, slot: int) -> Array:
        return self.tables[slot].reshape(18**self._labels.qubits, -1).sum(axis=-1)

    def overlaps(self, other: "Part") -> bool:
        return any((self._shots_at(slot) * other._shots_at(slot)).any() for slot in self.tables.keys() & other.tables)

    def check_ending(self, open_ended: bool) -> None:
        if self._last:
            slot, setting, place = self._last
            if warning := check_last_setting(self._shots_at(slot), setting, place, open_ended):
                self.warn(warning)

    def _lists_outcomes(self) -> bool:
        """Unlike shots, a list of outcomes has each of them equally often."""
        tables = [table.reshape(18**self._labels.qubits, -1) for table in self.tables.values()]
        sizes = {size for table in tables for size in np.unique(table[table > 0])}
        return len(sizes) == 1 and any(np.count_nonzero(table, axis=1).max() > 1 for table in tables)

    def check_totals(self) -> None:
        if self._single_shots and self._lists_outcomes():
            raise QltError(
                "there is no 'count' column, and the rows are not single shots: every outcome stands equally often"
            )
        if found := self._shares["probability"].first_shortfall():
            raise QltError(f"{found[1]}: this setting's probabilities add up to {found[0]:.3g}; give every outcome")
        if not self._rounded and (found := self._shares["probability"].first_shortfall(TOLERANCE / 10)):
            self.warn(
                Notice(
                    "incomplete_counts",
                    f"{found[1]}: this setting's probabilities add up to {found[0]:.3f}; is an outcome missing?",
                )
            )
        if found := self._shares["count"].first_shortfall():
            self.warn(
                Notice(
                    "incomplete_counts",
                    f"{found[1]}: this setting's counts add up to {found[0]:.0%} of its shots; the counts were used,"
                    " with zero for any outcome that is missing",
                )
            )
