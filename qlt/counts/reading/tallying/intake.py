"""Takes ``Rows`` from the formats, keeps those that were asked for, and hands each to the tally of its patch."""

import re
from collections.abc import Collection
from functools import lru_cache

import numpy as np

from qlt.counts.grouping import groups
from qlt.counts.patches import as_patch, patch_name
from qlt.counts.reading.cells.quantities import as_cell
from qlt.counts.reading.cells.sequence_column import SequenceColumn
from qlt.counts.reading.options import LAB_OPTIONS, ReadOptions
from qlt.counts.reading.rows import Rows
from qlt.counts.reading.tables.merged_cells import MergedCells
from qlt.counts.reading.tallying.conditions import Selection, listed
from qlt.counts.reading.tallying.part import Part
from qlt.counts.reading.tallying.tally import Tally
from qlt.counts.table import MAX_CELLS
from qlt.errors import QltError
from qlt.notices import Notice, reworded
from qlt.wording import ASSUMED, some_names

NO_PATCH = ""


@lru_cache(maxsize=4096)
def _standard(patch: str) -> str:
    return patch_name(qubits) if (qubits := as_patch(patch)) else patch.strip()


class Intake:
    """An intake is a data set while it is being read. Rows without a patch are those of ``NO_PATCH``."""

    def __init__(self, options: ReadOptions, tally: type[Tally] = Tally) -> None:
        self.options, self._tally = options, tally
        self.selection = Selection(options.select)
        self.sequences = SequenceColumn()
        self.tallies: dict[str, Tally] = {}
        self.places: dict[str, str] = {}
        """Where each patch first appears, also one that was not asked for."""
        self.warnings: list[str] = []
        self.assumptions: dict[str, dict[str, None]] = {}
        """What had to be assumed about a lab's runs, and about which."""
        self._patch = None if options.patch is None else _standard(as_cell(options.patch))

    def new_part(self, name: str, file: str | None = None) -> "Inlet":
        return Inlet(name, file or name, self)

    def tally_of(self, patch: str, place: str) -> Tally | None:
        """Return the patch's tally, or None if another patch was asked for."""
        self.places.setdefault(patch, place)
        if NO_PATCH in self.places and len(self.places) > 1:
            raise QltError(f"the counts in {self.places[NO_PATCH]} name no patch, but others do")
        if patch not in self.tallies and self._patch in (None, patch):
            self.tallies[patch] = self._tally(self.options, self.sequences)
        return self.tallies.get(patch)

    def absorb(self, inlet: "Inlet") -> None:
        for patch, part in inlet.parts.items():
            self.tallies[patch].absorb(part)

    @property
    def notes(self) -> list[str]:
        """Return the warnings about the files, and the assumptions."""
        unused = [name for name in LAB_OPTIONS if getattr(self.options, name) is not None and not self.assumptions]
        return [
            *self.warnings,
            *(
                Notice("unused_option", f"the option {name!r} was not used: it is for a lab's folder or a Dataset")
                for name in unused
            ),
            *(Notice("assumed", f"{ASSUMED}{self._about(runs)}: {text}.") for text, runs in self.assumptions.items()),
        ]

    def _about(self, runs: Collection[str]) -> str:
        """Name the runs that a note is about, unless that is all. Quantify's names lose their date and identifier."""
        if len(runs) == len({run for own in self.assumptions.values() for run in own}):
            return ""
        return f" for {some_names(list(dict.fromkeys(re.sub('^[0-9]{8}-[-0-9a-f]{17}-', '', run) for run in runs)), 2)}"

    def require_room(self) -> None:
        if len(self.tallies) > 1 and sum(tally.cells for tally in self.tallies.values()) > MAX_CELLS:
            raise QltError(
                f"the patches are too many: together they may have {MAX_CELLS:,} times × settings × outcomes"
            )

    def require_found(self) -> None:
        self.selection.require_found()
        if not self.places:
            raise QltError("no row has all the values of the option 'select'")
        if not self.tallies:
            there = "there is no 'patch' column" if NO_PATCH in self.places else f"there are {listed(self.places)}"
            raise QltError(f"no row has the patch {self._patch!r}; {there}")


class Glanced(Exception):
    """This is raised to end the reading."""


class Glance(Intake):
    """A glance reads no further than it takes to tell a chip: a table that numbers its patch, or a second patch."""

    is_chip = False

    def tally_of(self, patch: str, place: str) -> Tally | None:
        self.places[patch] = place
        self.is_chip = len(self.places) > 1 or bool(as_patch(patch) and not self.assumptions)
        if self.is_chip or patch == NO_PATCH:
            raise Glanced
        return None


class Inlet:
    """An inlet is the way into the intake for one file or sheet."""

    def __init__(self, name: str, file: str, intake: Intake) -> None:
        self.name, self.options = name, intake.options
        self.parts: dict[str, Part] = {}
        self.has_rows = False
        self.whole_data_set = False
        """All rows of the data set come this way and have the same columns."""
        self._file, self._intake = file, intake
        self._mark: str | None = None
        self._last: Part | None = None
        self._merged = [MergedCells(role, self.warn) for role in ("job", "timestamp")]

    def warn(self, message: str) -> None:
        self._intake.warnings.append(reworded(message, f"{self.name}: {message}"))

    def assume(self, text: str) -> None:
        self._intake.assumptions.setdefault(text, {})[self.name] = None

    def expect_decimal_mark(self, mark: str | None) -> None:
        self._mark = mark

    def add(self, rows: Rows) -> None:
        if not rows:
            return
        self.has_rows, self._last = True, None
        for column in self._merged:
            rows = column.fill(rows)
        self._intake.sequences.see(rows, self.name)
        kept = np.flatnonzero(self._intake.selection.keeps(rows))
        patches = rows.column("patch").mapped(_standard)
        for members in (kept[group] for group in groups(patches.codes[kept])):
            patch = patches[members[0]]
            if tally := self._intake.tally_of(patch, f"{self.name}, {rows.place(int(members[0]))}"):
                if patch not in self.parts:
                    self.parts[patch] = tally.new_part(self.name, self._file, self.whole_data_set)
                    self.parts[patch].expect_decimal_mark(self._mark)
                self.parts[patch].add(rows if len(members) == len(rows) else rows.only(members))
                self._last = self.parts[patch] if members[-1] == len(rows) - 1 else self._last
        self._intake.require_room()

    def overlaps(self, other: "Inlet") -> bool:
        return any(part.overlaps(other.parts[patch]) for patch, part in self.parts.items() if patch in other.parts)

    def check_ending(self, open_ended: bool) -> None:
        if self._last:
            self._last.check_ending(open_ended)
