"""Understands the cells of one file's ``Rows``, and adds up their counts."""

from typing import TYPE_CHECKING

import numpy as np

from qlt.arrays import Array
from qlt.counts.grouping import groups
from qlt.counts.reading.cells.measures import VOLTAGE, measures_in
from qlt.counts.reading.cells.quantities import Numbers, is_calibration
from qlt.counts.reading.cells.timeline import CALIBRATION
from qlt.counts.reading.rows import Rows, located
from qlt.counts.reading.tables.columns import as_column
from qlt.counts.reading.tallying.labels import BeyondTables
from qlt.counts.reading.tallying.totals import TOLERANCE, Shares, check_last_setting, numbers_the_shots
from qlt.counts.sequences import FREE
from qlt.errors import QltError
from qlt.notices import Notice, reworded

if TYPE_CHECKING:
    from qlt.counts.reading.tallying.tally import Tally


def _is_beyond_tables(rows: Rows) -> bool:
    """Tell by the columns whether rows fit no table. Beside counts, a voltage matters only where a count is missing."""
    if rows.kind == VOLTAGE or (rows.kind == "probability" and "shots" not in rows.cells):
        return True
    found = measures_in(rows.others).keys()
    replaced = bool(found & {"probability", "i", "signal"}) and "" in as_column(rows.cells["amount"]).distinct
    return replaced or bool(found & {"detuning", "levels"})


class Part:
    """A part is one patch's counts in one file or sheet. Only its columns can make jobs of a ``whole_data_set``."""

    def __init__(self, name: str, tally: "Tally", file: str = "", whole_data_set: bool = False) -> None:
        self.name = name
        self.tables: dict[int, Array] = {}
        """Each slot has a flat table of floats, which cannot wrap around as they add up."""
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
        positions = self._positions(rows, times, slots, cells)
        if not self._whole_data_set or rows.cells.keys() & {"job", "timestamp"}:
            self._tally.ledger.add(self._file, rows, positions, counts, labels.qubits)
        self._single_shots |= rows.kind == "shot"
        self._last = slots[-1], settings[-1], rows.place(len(rows) - 1)

    def _positions(self, rows: Rows, times: Array, slots: Array, cells: Array) -> Array:
        """Place each row's ``cells``, (N, k), in a table that starts with the calibration, and note its conditions."""
        qubits = self._labels.qubits
        positions, as_if_free = ((each[:, None] - CALIBRATION) * 36**qubits + cells for each in (slots, times))
        self._tally.conditions.see(rows, positions[:, 0], as_if_free[:, 0], qubits)
        return positions

    def _start(self, rows: Rows) -> int:
        """Return the number of qubits, which the first row sets."""
        if not self._labels.qubits:
            with located(rows.place(0)):
                self._labels.start(rows.cells["basis"][0], f"{self.name}, {rows.place(0)}")
        return self._labels.qubits

    def _slots(self, rows: Rows) -> tuple[Array, Array]:
        """Return each row's slot in the timeline, and in the tally."""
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
        """Tell by the first rows whether the amounts only number the shots."""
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
        """Tell a list of outcomes, which has each of them equally often, from single shots."""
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
