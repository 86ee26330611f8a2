"""CSV and its relatives."""

import csv
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import chain

from qlt.counts.reading.cells.spelling import as_basis
from qlt.counts.reading.rows import Rows
from qlt.counts.reading.streams import line_blocks
from qlt.counts.reading.tables.columns import split_columns
from qlt.counts.reading.tables.grid import (
    HEADER_WITHIN,
    NO_HEADER,
    Grid,
    HeaderSearch,
    Line,
    find_header,
    is_comment,
    says_total,
)
from qlt.counts.reading.tables.layout import read_header
from qlt.counts.reading.tallying.intake import Inlet
from qlt.errors import QltError

SEPARATORS = (",", ";", "\t", "|", " ")
# Between spaces, a unit stays with its number and a bracket with its heading.
_WORD = re.compile(r'"([^"]*)"|((?:^[#%] +)?\S+(?: +(?:[(\[]\S+[)\]]|[mnuµμ]?s)(?!\S)|(?<=\d) +(?:gates?|dt)(?!\S))?)')


def read_delimited(
    chunks: Iterator[str], time: str | None, part: Inlet, labels: Mapping[str, str] | None = None
) -> None:
    blocks = line_blocks(chunks)
    first = next(blocks, (1, ""))
    separator, header = _separator_and_header(first[1], time, labels)
    if header.layout is None:
        raise header.fault or QltError(NO_HEADER if first[1].strip() else "the file is empty")
    grid = Grid(header.layout, header.line, part.warn)
    part.expect_decimal_mark("." if separator == "," else None)
    for line, block in chain([first], blocks):
        part.add(_regular_rows(grid, line, block, separator) or grid.from_lines(_lines(line, block, separator, grid)))
    part.check_ending(open_ended=not block.endswith("\n") and grid.width - 1 in header.layout.needed)


def _separator_and_header(text: str, time: str | None, labels: Mapping[str, str] | None) -> tuple[str, HeaderSearch]:
    """The separator is the one that makes sense of the header and of a row below it."""
    top = list(enumerate(text.split("\n", HEADER_WITHIN)[:HEADER_WITHIN], 1))
    searches = {}
    for separator in sorted(SEPARATORS, key=lambda separator: separator not in text):
        searches[separator] = search = find_header(
            ((n, _cells(line, separator)) for n, line in top), time, labels=labels
        )
        if search.layout and search.first_row:
            return separator, search if separator == "," else _with_unnamed_index(search, time)
    return max(searches.items(), key=lambda item: tuple(map(bool, (item[1].first_row, item[1].layout, item[1].fault))))


def _with_unnamed_index(search: HeaderSearch, time: str | None) -> HeaderSearch:
    """R and pandas may give the row numbers no heading. Between commas, that cannot be told from a decimal comma."""
    layout, row = search.layout, search.first_row
    if layout is None or layout.labels or len(row) != len(layout.header) + 1 or not row[0].isdigit():
        return search
    basis = layout.columns["basis"][0]
    shifted = as_basis(row[basis + 1]) and not as_basis(row[basis])
    return replace(search, layout=read_header(["", *layout.header], time)) if shifted else search


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [in_quotes or bare for in_quotes, bare in _WORD.findall(line)]
    if '"' in line:
        with suppress(csv.Error):
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return line.split(separator)


def _regular_rows(grid: Grid, line: int, block: str, separator: str) -> Rows | None:
    """Split a block in one go if it holds nothing but full or empty rows, as all but the top of a large file does."""
    if line <= grid.header_line or not block.endswith("\n"):
        return None
    if separator == " ":
        block = re.sub("  +", " ", block).replace(" \n", "\n").replace("\n ", "\n").lstrip(" ")
    if not (split := split_columns(block, separator, grid.width)):
        return None
    columns, rows = split
    if not all(map(grid.is_key, columns[grid.key].distinct)) or any(
        is_comment(c) or says_total(c) for c in columns[0].distinct
    ):
        return None
    return grid.from_columns(columns, (line + rows).tolist())


def _lines(first: int, block: str, separator: str, grid: Grid) -> Iterator[Line]:
    numbered = enumerate(block.removesuffix("\n").split("\n"), first)
    for number, line in numbered:
        if '"' not in line or separator == " " or number <= grid.header_line or is_comment(line):
            if line:
                yield number, _cells(line, separator)
            continue
        following = _continuation(number, numbered, separator, grid)
        try:
            yield number, next(csv.reader(chain([line + "\n"], following), delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise QltError(f"line {number}: {error}") from None


def _continuation(start: int, numbered: Iterator[tuple[int, str]], separator: str, grid: Grid) -> Iterator[str]:
    """Return the lines that a quoted cell runs on into. A stray quote must not swallow rows of counts."""
    for _, line in numbered:
        cells = line.split(separator)
        if len(cells) >= grid.width and grid.is_key(cells[grid.key]):
            break
        yield line + "\n"
    raise QltError(f"line {start}: a quotation mark is not closed; is the line cut off?")
