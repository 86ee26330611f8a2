"""A table as people keep it: a title, comments, empty rows and totals around a header and its rows."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from qlt.counts.reading.cells.quantities import UNITS, is_time
from qlt.counts.reading.cells.spelling import as_basis, as_preparation, plain, quoted
from qlt.counts.reading.rows import Rows, located
from qlt.counts.reading.tables.layout import EXAMPLE_HEADER, TableLayout, read_header
from qlt.errors import QltError
from qlt.notices import Notice

HEADER_WITHIN = 1000
MAX_COLUMNS = 1000
COMMENT_MARKS = ("#", "%", "//")
NO_HEADER = f"there is no header like {EXAMPLE_HEADER} in the first {HEADER_WITHIN} lines"

Line = tuple[int, list[str]]
"""A row's number, counted from 1, and its cells."""


def is_comment(text: str) -> bool:
    """Spreadsheets put ``#N/A`` or ``#NAME?`` where a value was lost, and that is no comment."""
    text = text.lstrip(" \ufeff")
    return text.startswith(COMMENT_MARKS) and not re.match(r"#(N/A|[A-Z/0]+[!?]|#+[,;\t])", text)


def is_numbered_job(layout: TableLayout, cells: Sequence[str]) -> bool:
    """A row that starts with a job like ``#1`` is no comment."""
    return layout.columns.get("job") == [0] and len(cells) > max(layout.needed) and bool(re.match(" *#[0-9]", cells[0]))


def says_total(text: str) -> bool:
    return re.match(r"((grand |sub)?totals?|sum|σ|∑|mean|average)\b", plain(text)) is not None


def looks_like_data(cells: Sequence[str]) -> bool:
    if len(cells) < 3 or is_comment(cells[0]):
        return False
    cells = cells[:MAX_COLUMNS]
    return any(map(as_basis, cells)) and any(map(as_preparation, cells)) and any(map(_has_digit, cells))


def _is_label(cell: str) -> bool:
    """Tell whether a cell is a label, or what is left of one in a line that was cut off."""
    return bool(as_basis(cell) or as_preparation(cell) or as_preparation(cell[:-1]))


def _has_digit(cell: str) -> bool:
    return any(map(str.isdigit, cell))


@dataclass(frozen=True)
class HeaderSearch:
    layout: TableLayout | None = None
    line: int = 0
    fault: QltError | None = None
    """What is wrong with the row that came closest, if none will do."""
    first_row: Sequence[str] = ()
    """The first row of counts below it."""


def find_header(
    lines: Iterable[Line], time: str | None, noun: str = "line", labels: Mapping[str, str] | None = None
) -> HeaderSearch:
    """Return the last header before the first row of counts.

    One in a comment, as NumPy writes it, is the second choice.
    """
    layout, line, fault, commented = None, 0, None, True
    for number, cells in lines:
        if not any(cells) or len(cells) > MAX_COLUMNS:
            continue
        if layout and is_numbered_job(layout, cells):
            return HeaderSearch(layout, line, fault, cells)
        if ((layout or fault) and looks_like_data(cells)) or (
            layout and layout.labels and _is_sweep_row(layout, cells)
        ):
            return HeaderSearch(layout, line, fault, cells)
        if layout and (unit := _unit_below_heading(layout, cells)):
            layout, line = replace(layout, time_unit=unit), number
            continue
        try:
            with located(f"{noun} {number}"):
                candidate = read_header(cells, time, labels)
        except QltError as error:
            fault = error
            if commented and not is_comment(cells[0]):
                layout = None
            continue
        if candidate and (commented or not is_comment(cells[0])):
            layout, line, commented = candidate, number, is_comment(cells[0])
    return HeaderSearch(layout, line, fault)


def _is_sweep_row(layout: TableLayout, cells: Sequence[str]) -> bool:
    return len(cells) > max(layout.needed) and layout.is_key(cells[layout.key])


def _unit_below_heading(layout: TableLayout, cells: Sequence[str]) -> str | None:
    """Origin and many instruments write the units in a row of their own."""
    times = [cells[position] for position in layout.columns.get("time", ()) if position < len(cells)]
    return UNITS.get(plain(times[0]).strip("()[]")) if times and not layout.time_unit else None


class Grid:
    """A grid turns the lines of one table into ``Rows``. It drops nothing that could be counts without saying so."""

    def __init__(self, layout: TableLayout, header_line: int, warn: Callable[[str], None], noun: str = "line") -> None:
        self.layout, self.header_line, self.noun = layout, header_line, noun
        self.width = len(layout.header)
        self._warn = warn
        self._needed = layout.needed
        self._labels = [position for role in ("prep", "basis", "outcome") for position in layout.columns.get(role, ())]
        self._amounts = [*layout.columns.get("amount", ()), *layout.outcomes.values()]
        self.key = layout.key
        self._warned: set[str] = set()
        self._keys: set[str] = set()
        columns, three_levels = len(layout.outcomes), any("2" in o for o in layout.outcomes if "x" not in o)
        if columns not in (0, *((2 + three_levels) ** power for power in range(10))):
            warn(
                Notice(
                    "incomplete_counts",
                    f"{noun} {header_line}: only {columns} outcomes have a column, and the others were counted as zero",
                )
            )

    def from_lines(self, lines: Iterable[Line]) -> Rows:
        kept = [(number, self._fitted(number, cells)) for number, cells in lines if self._holds_counts(number, cells)]
        columns = list(zip(*(cells for _, cells in kept), strict=True)) or [()] * self.width
        return self.from_columns(columns, [number for number, _ in kept])

    def from_columns(self, columns: Sequence[Sequence[str]], numbers: Sequence[int]) -> Rows:
        return self.layout.rows(columns, lambda row: f"{self.noun} {numbers[row]}")

    def is_key(self, cell: str) -> bool:
        """Tell quickly, by the column ``key``, whether a row is an ordinary one."""
        if cell not in self._keys and self.layout.is_key(cell):
            self._keys.add(cell)
        return cell in self._keys

    is_basis = is_key

    def _holds_counts(self, number: int, cells: list[str]) -> bool:
        if number <= self.header_line:
            return number < self.header_line and len(cells) == self.width and self._has_setting(cells)
        if not cells:
            return False
        ordinary = self.key < len(cells) and self.is_key(cells[self.key])
        if ordinary and is_numbered_job(self.layout, cells):
            self._warn_once(
                "job",
                Notice(
                    "ambiguous_input",
                    f"{self.noun} {number}, and any like it, was read as the job {quoted(cells[0])}, not as a comment",
                ),
            )
        elif is_comment(cells[0]):
            if ordinary and 0 not in self._needed:
                self._warn_once(
                    "comment",
                    Notice("skipped_rows", f"{self.noun} {number}, and any like it, was skipped as a comment"),
                )
            return False
        # In a sweep, the sum of the times passes for a time.
        if (not ordinary or ("basis" not in self.layout.columns and says_total(cells[0]))) and self._is_total(cells):
            first = next(filter(None, map(plain, cells)))
            self._warn_once(
                "total",
                Notice(
                    "skipped_rows", f"{self.noun} {number} ({quoted(first)}), and any like it, was skipped as a total"
                ),
            )
            return False
        return ordinary or not self._is_furniture(number, [plain(cell) for cell in cells])

    def _has_setting(self, cells: list[str]) -> bool:
        """Sorting a file can leave rows of counts above its header."""
        preparations = [cells[position] for position in self.layout.columns.get("prep", ())]
        signs = preparations or [cells[position] for position in self._needed if position != self.key]
        fits = as_preparation if preparations else is_time
        return not is_comment(cells[0]) and self.is_key(cells[self.key]) and all(map(fits, signs))

    def _has_amount(self, cells: list[str]) -> bool:
        return any(is_time(cells[position]) for position in self._amounts if position < len(cells))

    def _is_total(self, cells: list[str]) -> bool:
        """Tell a total by its amounts without labels or, in a sweep, without a time.

        One that says so may add up outcomes.
        """
        if not self._has_amount(cells):
            return False
        named = says_total(next(filter(None, map(plain, cells))))
        roles = ("prep", "basis") if named else ("prep", "basis", "outcome", *["time"] * (not self._labels))
        positions = [position for role in roles for position in self.layout.columns.get(role, ())]
        labels = [plain(cells[position]) for position in positions if position < len(cells)]
        return not any(label and not says_total(label) for label in labels)

    def _is_furniture(self, number: int, cells: list[str]) -> bool:
        """Tell whether a row is empty, a rule, the header again, or a note."""
        if not "".join(cells).strip("-=:+` ") or cells == self.layout.header:
            return True
        labels = [cells[position] for position in self._labels if position < len(cells)]
        # A sentence with a separator in it reaches into the first labels, but is none and stops short.
        if any(labels) and (len(cells) > max(self._needed) or any(map(_is_label, labels))):
            return False
        times = [cells[position] for position in self.layout.columns.get("time", ()) if position < len(cells)]
        first = next(filter(None, cells))
        if any(map(is_time, [first, *times])) or "spam".startswith(first) or self._has_amount(cells):
            return False
        self._warn_once(
            "note",
            Notice("skipped_rows", f"{self.noun} {number} ({quoted(first)}), and any like it, was skipped as a note"),
        )
        return True

    def _fitted(self, number: int, cells: list[str]) -> list[str]:
        if len(cells) == self.width:
            return cells
        surplus = "".join(cells[self.width :])
        problem = f"{self.noun} {number}: there are {len(cells)} cells, but the header has {self.width}"
        if plain(surplus) and not is_comment(surplus):
            raise QltError(f"{problem}; does a cell hold the separator, such as a decimal comma without quotes?")
        if len(cells) <= max(self._needed):
            raise QltError(f"{problem}; is the {self.noun} cut off?")
        return (cells + [""] * self.width)[: self.width]

    def _warn_once(self, topic: str, message: str) -> None:
        if topic not in self._warned:
            self._warned.add(topic)
            self._warn(message)
