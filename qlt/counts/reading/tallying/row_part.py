"""Understands one file's ``Rows`` of voltages, probabilities or three outcomes, and keeps each number."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from qlt.arrays import Array
from qlt.counts.grouping import groups
from qlt.counts.reading.cells.measures import VOLTAGE, hertz_exponent, measure_of, measures_in, voltage_forms
from qlt.counts.reading.cells.spelling import EMPTY_CELLS, plain, quoted
from qlt.counts.reading.cells.timeline import CALIBRATION, EXPONENTS
from qlt.counts.reading.rows import Rows
from qlt.counts.reading.tables.columns import filled
from qlt.counts.reading.tallying.part import Part
from qlt.counts.readings import COUNTS, KINDS, LEVEL_2, PROBABILITIES, VOLTAGES
from qlt.counts.table import SECONDS
from qlt.errors import QltError
from qlt.notices import Notice

if TYPE_CHECKING:
    from qlt.counts.reading.tallying.row_tally import RowTally

MAX_VALUES = 20_000_000
"""One patch may have so many values. Each takes 70 bytes while it is read."""
FURTHEST_PROBABILITY = 2
"""Mitigation and noise stay within this size. Beyond it, the numbers are percentages or counts."""
_INTEGERS = ("tag", "slot", "prep", "basis", "kind", "width", "column", "exponent")
_ENTRY = np.dtype([(name, "i4") for name in _INTEGERS] + [(n, "f8") for n in ("detuning", "value", "error", "shots")])
"""One number of a row: ``column`` is its outcome or quadrature, and the detuning in Hz is scaled by ``exponent``."""
PER_TIME_UNIT = 99
"""The exponent of a detuning that is in cycles per unit of the result's times."""


class RowPart(Part):
    """Whether a file has three outcomes, and whether its probabilities are mitigated, is settled at its end."""

    _tally: "RowTally"

    def __init__(self, name: str, tally: "RowTally", file: str) -> None:
        super().__init__(name, tally, file)
        self._batches: list[Array] = [np.zeros(0, _ENTRY)]
        self._blank: list[str] = []

    def add(self, rows: Rows) -> None:
        """A row without a count is what its first filled column says: a probability, I and Q, or a signal."""
        found = measures_in(rows.others)
        forms = [*[("probability",)] * ("probability" in found), *voltage_forms(rows.others)]
        choice = np.full(len(rows), len(forms))
        left = np.ones(len(rows), dtype=bool) if rows.kind == VOLTAGE else ~filled(rows.cells["amount"])
        for index, form in reversed(list(enumerate(forms))):
            choice[left & np.all([filled(rows.others[found[name]]) for name in form], axis=0)] = index
        jobs = rows.column("job").codes if np.ptp(choice) else 0
        for members in groups(jobs * (len(forms) + 1) + choice):
            own, form = rows.only(members), [*forms, ()][choice[members[0]]]
            if form == ("probability",):
                cells = {**own.cells, "amount": own.others[found["probability"]]}
                self._add(replace(own, cells=cells, kind="probability"), found, ())
            elif form or rows.kind != VOLTAGE:
                self._add(own, found, form)
            else:
                self._blank += map(own.place, range(len(own)))

    def _add(self, rows: Rows, found: dict[str, str], voltage: tuple[str, ...]) -> None:
        measured = {name: rows.others[heading] for name, heading in found.items()}
        others = {heading: cells for heading, cells in rows.others.items() if not measure_of(heading)}
        rows, qubits = replace(rows, cells={**rows.cells, **measured}, others=others), self._start(rows)
        self._numbers.look_among({role: rows.cells.get(role, ()) for role in ("time", "amount", "shots", *measured)})
        entries = np.zeros(len(rows), _ENTRY)
        entries["prep"] = rows.parsed("prep", self._labels.preparation)
        entries["basis"] = rows.parsed("basis", self._labels.basis)
        times, entries["slot"] = self._slots(rows)
        entries["shots"] = np.nan
        if "detuning" in found:
            entries["detuning"] = np.nan_to_num(self._optional(rows, "detuning")) * (times != CALIBRATION)
            per_time = -EXPONENTS[rows.time_unit] if rows.time_unit in SECONDS else PER_TIME_UNIT
            entries["exponent"] = per_time if (power := hertz_exponent(found["detuning"])) is None else power
        settings = entries["basis"] + 3**qubits * _folded(entries["prep"], LEVEL_2 + 1, 6, qubits)
        if voltage and qubits > 1:
            raise QltError(f"{rows.place(0)}: an averaged voltage belongs to one qubit; give each its own 'patch'")
        cells = settings * 2**qubits
        columns = self._voltages(rows, entries, voltage) if voltage else self._outcomes(rows, entries, settings)
        cells += _folded(columns[0]["column"], 3, 2, qubits)
        positions = self._positions(rows, times, entries["slot"].astype(int), cells[:, None])
        tags = self._tally.ledger.add(self._file, rows, positions, np.ones((len(rows), 1)), qubits)
        for column in columns:
            column["tag"] = tags
        self._batches.append(np.column_stack(columns).ravel())
        self._tally.size += len(self._batches[-1])
        if self._tally.size > MAX_VALUES:
            raise QltError(f"there are too many rows: the limit for such data is {MAX_VALUES:,} values")

    def _voltages(self, rows: Rows, entries: Array, form: tuple[str, ...]) -> list[Array]:
        entries["kind"], entries["width"] = KINDS.index(VOLTAGES), len(form)
        columns = [entries.copy() for _ in form]
        for index, (name, column) in enumerate(zip(form, columns, strict=True)):
            column["column"], column["value"] = index, rows.parsed(name, self._numbers.signed, float)
            own = self._optional(rows, f"{name} error")
            column["error"] = np.where(np.isnan(own), self._optional(rows, "error"), own)
        self._last = None
        return columns

    def _outcomes(self, rows: Rows, entries: Array, settings: Array) -> list[Array]:
        """Read the outcomes. A width of zero is left for the end of the file."""
        qubits, places = self._labels.qubits, entries["slot"].astype(int) * 18**self._labels.qubits + settings
        entries["column"] = rows.parsed("outcome", lambda o: self._labels.outcome(o, rows.dictionary, rows.known_order))
        entries["width"] = rows.parsed("levels", _levels) ** qubits if "levels" in rows.cells else 0
        with_shots = "shots" in rows.cells
        if rows.kind == "probability" or (rows.kind == "either" and with_shots and not self._exceeds_one(rows)):
            entries["kind"], entries["value"] = KINDS.index(PROBABILITIES), rows.parsed("amount", self._quasi, float)
            entries["error"] = self._optional(rows, "error")
            entries["shots"] = rows.parsed("shots", self._shots, float) if with_shots else np.nan
            self._note_shares("probability", rows, places, entries["value"])
            self._rounded, self._last = True, None
        elif "levels" in rows.cells:  # As qlt writes the fractions of a soft classifier.
            entries["value"] = rows.parsed("amount", lambda text: self._numbers.amount(text, "count"), float)
        else:
            entries["value"] = self._counts(rows, places)
            cells = settings * 2**qubits + _folded(entries["column"], 3, 2, qubits)
            self._accumulate(entries["slot"], cells, entries["value"])
            self._single_shots |= rows.kind == "shot"
            self._last = None if rows.lone_outcome else (entries["slot"][-1], settings[-1], rows.place(len(rows) - 1))
        if not rows.lone_outcome:
            return [entries]
        if qubits > 1 or entries["column"].max() > 1:
            raise QltError(f"{rows.place(0)}: one outcome will do for one qubit of two levels only; give every outcome")
        rest, counted = entries.copy(), entries["kind"][0] == KINDS.index(COUNTS)
        rest["column"] ^= 1
        rest["value"] = self._rest(rows, entries["value"]) if counted else 1 - entries["value"]
        return [entries, rest]

    def _quasi(self, text: str) -> float:
        if abs(value := self._numbers.signed(text, "probability")) > FURTHEST_PROBABILITY:
            raise QltError(
                f"the probability {quoted(text)} is far outside 0 to 1; write a percentage with %, or head the column"
                " 'signal' if it has a scale of its own"
            )
        return value

    def _optional(self, rows: Rows, name: str) -> Array:
        """Read an optional number, which is NaN for an empty cell or without the column."""

        def parse(text: str) -> float:
            return np.nan if plain(text) in EMPTY_CELLS else self._numbers.signed(text, name)

        return rows.parsed(name, parse, float) if name in rows.cells else np.full(len(rows), np.nan)

    def settled(self) -> Array:
        entries, qubits = np.concatenate(self._batches), max(self._labels.qubits, 1)
        if self._blank:
            self.warn(
                Notice(
                    "skipped_rows",
                    f"{len(self._blank)} row(s) without a voltage were left out, the first in {self._blank[0]}",
                )
            )
        outcomes = entries["kind"] != KINDS.index(VOLTAGES)
        leaked = outcomes & (np.array(np.unravel_index(entries["column"], (3,) * qubits)) == 2).any(axis=0)
        entries["width"][entries["width"] == 0] = (3 if leaked.any() else 2) ** qubits
        if (leaked & (two_levels := outcomes & (entries["width"] == 2**qubits))).any():
            raise QltError("a row with the outcome 2 says that its readout has two levels")
        entries["column"][two_levels] = _folded(entries["column"][two_levels], 3, 2, qubits)
        shares = entries["value"][with_shots := entries["shots"] > 0]
        if (abs(shares - 0.5) > 0.5 + 1e-9).any():
            self.warn(
                Notice(
                    "not_raw_counts", "some probabilities lie outside 0 to 1, so none was taken as a share of the shots"
                )
            )
            return entries
        counts = (shares.clip(0, 1) * entries["shots"][with_shots]).round(9)
        if soft := bool((abs(counts - counts.round()) > 0.1).any()):
            self.warn(
                Notice(
                    "not_raw_counts",
                    "probability × shots is no whole number; the error bars hold for a soft classifier's shares, but"
                    " not after readout mitigation",
                )
            )
        entries["value"][with_shots] = counts if soft else counts.round()
        entries["kind"][with_shots], entries["error"][with_shots] = KINDS.index(COUNTS), 0
        return entries


def _folded(numbers: Array, base: int, fewer: int, qubits: int) -> Array:
    """Count level 2, the last digit of ``base``, as 1."""
    digits = np.array(np.unravel_index(numbers, (base,) * qubits))
    return np.ravel_multi_index(tuple(np.where(digits == base - 1, 1, digits)), (fewer,) * qubits)


def _levels(text: str) -> int:
    if (levels := plain(text).removesuffix(".0")) not in ("2", "3", *EMPTY_CELLS):
        raise QltError(f"a readout has 2 or 3 levels, not {quoted(text)}")
    return int(levels) if levels.isdigit() else 0
