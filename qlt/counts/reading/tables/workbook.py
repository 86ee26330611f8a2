"""xlsx workbooks."""

import posixpath
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from itertools import chain, islice
from typing import IO, Any
from xml.etree import ElementTree

from qlt.counts.reading.cells.quantities import as_cell, is_time
from qlt.counts.reading.cells.spelling import quoted
from qlt.counts.reading.rows import located
from qlt.counts.reading.streams import MAX_DOCUMENT_BYTES, require_bytes, require_expansion
from qlt.counts.reading.tables.grid import (
    HEADER_WITHIN,
    MAX_COLUMNS,
    NO_HEADER,
    Grid,
    Line,
    find_header,
    looks_like_data,
)
from qlt.counts.reading.tables.layout import EXAMPLE_HEADER
from qlt.counts.reading.tallying.intake import Inlet, Intake
from qlt.counts.table import GATES
from qlt.errors import QltError
from qlt.notices import Notice

MAX_ROWS = 2**20
"""Excel's own limit."""
ROWS_AT_ONCE = 10_000
_MERGED_DOWN = re.compile(rb'mergeCell ref="([A-Z]{1,3})([0-9]{1,7}):\1([0-9]{1,7})"')
_NOT_COMPUTED = re.compile(rb'<c r="([A-Z]{1,3})([0-9]{1,7})"[^<>]*><f[^<>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


def read_workbook(
    stream: IO[bytes], size: int, time: str | None, intake: Intake, name: str, labels: Mapping[str, str] | None = None
) -> None:
    """Read every sheet that holds counts, unless two hold the same setting: one may be a processed copy."""
    parts: dict[str, Inlet] = {}
    faults: dict[str, QltError] = {}
    with _opened(stream, size) as (book, archive):
        members = _guarded(lambda: _sheet_members(archive))
        for sheet in _chosen(book.worksheets, intake.options.sheet):
            title = f"sheet {quoted(sheet.title)}"
            part = intake.new_part(f"{name}: {title}", name)
            with located(title):
                fault = _read_sheet(_lines(sheet, archive, members), time, sheet.title, part, labels)
            if fault:
                faults[title] = fault
            _require_apart(title, part, parts)
            parts[title] = part
    if not any(part.has_rows for part in parts.values()):
        nothing = f"no sheet has rows of counts under a header like {EXAMPLE_HEADER}"
        raise QltError(next((f"{title}: {fault}" for title, fault in faults.items()), nothing))
    for title, fault in faults.items():
        parts[title].warn(Notice("skipped_rows", f"skipped, because {fault}"))
    for part in parts.values():
        intake.absorb(part)


def _require_apart(title: str, part: Inlet, earlier: dict[str, Inlet]) -> None:
    for other, read in earlier.items():
        if part.overlaps(read):
            raise QltError(
                f"{other} and {title} hold the same settings at one time; choose one with the option 'sheet'"
            )


@contextmanager
def _opened(stream: IO[bytes], size: int) -> Iterator[tuple[Any, zipfile.ZipFile]]:
    import openpyxl

    require_bytes(size, MAX_DOCUMENT_BYTES, "the workbook")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # About styles and extensions, which play no part here.
        archive = _guarded(lambda: zipfile.ZipFile(stream))
        # zipfile never unpacks more than a member declares, so these sizes can be trusted.
        unpacked = sum(member.file_size for member in archive.infolist())
        require_expansion(size, unpacked)
        require_bytes(unpacked, MAX_DOCUMENT_BYTES, "the decompressed workbook")
        if "[Content_Types].xml" not in archive.namelist():
            raise QltError("this is a zip archive but not an xlsx workbook; unpack it, or save it as xlsx or CSV")
        book = _guarded(lambda: openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False))
        with closing(book):
            yield book, archive


def _guarded(step: Callable[[], Any]) -> Any:
    """openpyxl meets a damaged file with whichever exception its parsers happen to raise."""
    try:
        return step()
    except Exception as error:
        raise QltError(f"the workbook is damaged or cut off ({quoted(error)})") from None


def _chosen(sheets: list[Any], title: str | None) -> list[Any]:
    chosen = [sheet for sheet in sheets if title is None or sheet.title == str(title)]
    if title is not None and not chosen:
        raise QltError(f"there is no sheet {quoted(title)}, only {', '.join(quoted(sheet.title) for sheet in sheets)}")
    return chosen


def _read_sheet(
    lines: Iterator[Line], time: str | None, title: str, part: Inlet, labels: Mapping[str, str] | None
) -> QltError | None:
    """Read one sheet, and return why it cannot be read if it seems to hold counts."""
    top = list(islice(lines, HEADER_WITHIN))
    header = find_header(top, time, "row", labels)
    # A sheet named "120 ns" or "spam" gives the time that its table lacks. One named "2" may just be the second.
    untimed = header.layout is None or header.layout.time_unit == GATES  # Its 'repetitions' may be shots.
    if untimed and time is None and is_time(title) and not title.strip().isdigit():
        header = named if (named := find_header(top, title, "row", labels)).layout else header
    if header.layout is None:
        return header.fault or (QltError(NO_HEADER) if any(looks_like_data(cells) for _, cells in top) else None)
    grid = Grid(header.layout, header.line, part.warn, "row")
    padded = ((number, cells + [""] * (grid.width - len(cells))) for number, cells in chain(top, lines))
    # A cell to the right of the header is a note in the margin: no separator can have shifted it there.
    while batch := [(number, cells[: grid.width]) for number, cells in islice(padded, ROWS_AT_ONCE)]:
        part.add(grid.from_lines(batch))
    return None


def _sheet_members(archive: zipfile.ZipFile) -> dict[str, str]:
    """Return where in the archive each sheet is, by its title."""
    book = next(member for kind, member in _relations(archive, "").values() if kind.endswith("/officeDocument"))
    relations = _relations(archive, book)
    return {
        sheet.attrib["name"]: relations[value][1]
        for sheet in ElementTree.fromstring(archive.read(book)).iterfind("{*}sheets/{*}sheet")
        for attribute, value in sheet.attrib.items()
        if attribute.endswith("}id") and value in relations
    }


def _relations(archive: zipfile.ZipFile, member: str) -> dict[str, tuple[str, str]]:
    """Return the type and the member of everything that ``member`` refers to, by id."""
    folder, name = posixpath.split(member)
    listed = ElementTree.fromstring(archive.read(posixpath.join(folder, "_rels", f"{name}.rels")))
    return {
        each["Id"]: (each["Type"], posixpath.normpath(posixpath.join(folder, each["Target"])).lstrip("/"))
        for each in (relation.attrib for relation in listed)
    }


def _lines(sheet: Any, archive: zipfile.ZipFile, members: dict[str, str]) -> Iterator[Line]:
    """Return the rows that are not empty, with merged cells repeated downward, as in a pandas index."""
    merged, not_computed = _special_cells(_guarded(lambda: archive.read(members[sheet.title])))
    sheet.reset_dimensions()  # Some programs declare a wrong size, which would hide rows.
    values = sheet.iter_rows(values_only=True)
    repeated: dict[int, tuple[str, int]] = {}
    for number, row in enumerate(iter(lambda: _guarded(lambda: next(values, None)), None), 1):
        if number > MAX_ROWS:
            raise QltError(f"there are too many rows: the limit is {MAX_ROWS:,}")
        if not row:
            continue
        cells = dict(enumerate(map(as_cell, row[:MAX_COLUMNS])))
        cells |= dict.fromkeys(not_computed.get(number, ()), "a formula that was never computed")
        repeated |= {column: (cells.get(column, ""), last) for column, last in merged.get(number, ())}
        cells |= {column: text for column, (text, last) in repeated.items() if number <= last}
        if any(cells.values()):
            yield number, [cells.get(column, "") for column in range(min(max(cells) + 1, MAX_COLUMNS))]


def _special_cells(xml: bytes) -> tuple[dict[int, list[tuple[int, int]]], dict[int, list[int]]]:
    """Find by row the (column, last row) of merges that start there, and the columns of formulas without a value.

    openpyxl shows both as empty cells when it streams a sheet.
    """
    merged: dict[int, list[tuple[int, int]]] = {}
    not_computed: dict[int, list[int]] = {}
    for letters, first, last in _MERGED_DOWN.findall(xml):
        merged.setdefault(int(first), []).append((_column(letters), int(last)))
    for letters, row in _NOT_COMPUTED.findall(xml):
        not_computed.setdefault(int(row), []).append(_column(letters))
    return merged, not_computed


def _column(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters))) - 1
