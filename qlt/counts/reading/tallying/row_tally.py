"""Keeps every row of a data set that a Pauli table cannot hold, and makes ``Readings`` of them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qlt.arrays import Array
from qlt.counts.grouping import groups
from qlt.counts.reading.cells.sequence_column import SequenceColumn
from qlt.counts.reading.cells.timeline import EXPONENTS
from qlt.counts.reading.options import ReadOptions
from qlt.counts.reading.tallying.part import Part
from qlt.counts.reading.tallying.row_part import PER_TIME_UNIT, RowPart
from qlt.counts.reading.tallying.tally import COPY, Tally
from qlt.counts.readings import COUNTS, KINDS, LEVEL_2, PROBABILITIES, Readings, two_as_one
from qlt.counts.sequences import FREE
from qlt.counts.table import SECONDS, Counts
from qlt.errors import QltError
from qlt.notices import Notice


class RowTally(Tally):
    """Counts of one setting in one job add up. Voltages and probabilities stay rows of their own."""

    levels = 3

    def __init__(self, options: ReadOptions, sequences: SequenceColumn) -> None:
        super().__init__(options, sequences)
        self.size = 0
        self._entries: list[Array] = []

    def new_part(self, name: str, file: str = "", whole_data_set: bool = False) -> "RowPart":
        return RowPart(name, self, file)

    def absorb(self, part: Part) -> None:
        assert isinstance(part, RowPart)
        part.check_totals()
        entries = part.settled()
        if len(entries) and any(np.array_equal(entries["value"], other["value"]) for other in self._entries):
            part.warn(COPY)
        self._entries.append(entries)

    def counts(self) -> Counts:
        entries, waits = np.concatenate(self._entries), [*self._waits(), (FREE, np.nan)]
        entries["detuning"] = self._per_time_unit(entries["detuning"], entries["exponent"])
        named = self.ledger.named() or [("", None, np.unique(entries["tag"]).tolist())]
        job_of = np.zeros(entries["tag"].max(initial=0) + 1 + sum(len(tags) for *_, tags in named), dtype=int)
        for index, (*_, tags) in enumerate(named):
            job_of[tags] = index
        jobs = job_of[entries["tag"]]
        readings: list[Readings] = []
        for members in groups((jobs * len(KINDS) + entries["kind"]) * 100 + entries["width"]):
            name, timestamp, _ = named[jobs[members[0]]]
            readings += self._readings(name, timestamp, entries[members], waits)
        if not readings:
            raise QltError("there are no counts or voltages: every row is empty or has zero")
        self.conditions.report(self.sequences.stranger is None)
        length = self.pulse_length.value(self.timeline.unit, any((each.sequences != FREE).any() for each in readings))
        counts = Counts.from_readings(readings, self.timeline.unit, self.warnings, length)
        return replace(counts, readings=()) if all(each.fits_tables for each in readings) else counts

    def _per_time_unit(self, detunings: Array, exponents: Array) -> Array:
        in_hertz = (exponents != PER_TIME_UNIT) & (detunings != 0)
        if in_hertz.any() and self.timeline.unit not in SECONDS:
            raise QltError("the virtual detuning has a unit, so the times need one too: s, ms, us or ns")
        powers = np.where(in_hertz, exponents + EXPONENTS[self.timeline.unit], 0)
        return detunings * 10.0 ** powers.clip(min=0) / 10.0 ** (-powers).clip(min=0)

    def _readings(
        self, job: str, timestamp: float | None, entries: Array, waits: list[tuple[str, float]]
    ) -> Iterator[Readings]:
        kind, qubits, width = KINDS[entries["kind"][0]], self.labels.qubits, entries["width"][0]
        keys = [entries[name] for name in ("slot", "prep", "basis", "detuning")]
        if kind != COUNTS:
            keys.append(_occurrence(_numbered([*keys, entries["column"]])[0]))
        rows, first = _numbered(keys)
        values, errors = np.zeros((2, len(first), width))
        np.add.at(values, (rows, entries["column"]), entries["value"])
        errors[:] = entries["error"][first, None]
        errors[rows, entries["column"]] = entries["error"]
        if kind == PROBABILITIES and width == 3**qubits:
            values, errors = two_as_one(values, qubits), np.sqrt(two_as_one(errors**2, qubits))
            self._warn_once(
                Notice(
                    "level_2_merged",
                    "the outcome 2 was counted as 1, because three levels are fitted only to raw counts",
                )
            )
        if not (known := bool((errors > 0).all())) and (errors > 0).any():
            self._warn_once(
                Notice(
                    "missing_errors",
                    "some errors are missing or zero, so the size of the noise was fitted in their jobs",
                )
            )
        kept = values.any(axis=1) | (kind != COUNTS)
        if len(heads := entries[first[kept]]):
            labels, times = zip(*(waits[slot] for slot in heads["slot"].tolist()), strict=True)
            yield Readings(
                job,
                timestamp,
                kind,
                np.array(times),
                np.array(labels),
                np.column_stack(np.unravel_index(heads["prep"], (LEVEL_2 + 1,) * qubits)),
                np.column_stack(np.unravel_index(heads["basis"], (3,) * qubits)),
                values[kept],
                errors if known else None,
                heads["detuning"] if heads["detuning"].any() else None,
            )

    def _warn_once(self, message: str) -> None:
        self.warnings += [message] * (message not in self.warnings)


def _numbered(keys: list[Array]) -> tuple[Array, Array]:
    """Number each distinct combination of ``keys`` in the order of appearance, and tell where each first stands."""
    codes = np.zeros(len(keys[0]), dtype=int)
    for key in keys:
        _, first, codes = np.unique(
            codes * len(key) + np.unique(key, return_inverse=True)[1], return_index=True, return_inverse=True
        )
    return np.argsort(np.argsort(first))[codes], np.sort(first)


def _occurrence(codes: Array) -> Array:
    """Return how often each code has stood before.

    >>> _occurrence(np.array([5, 2, 5, 5])).tolist()
    [0, 0, 1, 2]
    """
    order = np.argsort(codes, kind="stable")
    return (np.arange(len(codes)) - np.searchsorted(codes[order], codes[order]))[np.argsort(order)]
