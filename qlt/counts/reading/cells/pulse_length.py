"""The length of a π pulse, from the option ``pulse_length`` or from such a column beside the pulsed rows."""

import re
from collections.abc import Callable
from decimal import Decimal

from qlt.arrays import Array
from qlt.counts.reading.cells.quantities import UNITS, Numbers, as_cell
from qlt.counts.reading.cells.spelling import EMPTY_CELLS, plain
from qlt.counts.reading.cells.timeline import EXPONENTS
from qlt.counts.reading.rows import Rows, located
from qlt.counts.reading.tables.columns import as_column
from qlt.counts.reading.tables.headings import column_key
from qlt.counts.reading.tallying.conditions import listed
from qlt.counts.table import SECONDS
from qlt.errors import QltError
from qlt.notices import Notice

_NAME = "pulse length"
_HEADING = re.compile(r"pulse_?length(?:_(\w+))?")


class PulseLength:
    """This collects the pulse length. One without a unit is in that of the times beside it, or of the result."""

    def __init__(self, option: object, warn: Callable[[str], None]) -> None:
        self._option, self._warn = option, warn
        self._cells: dict[tuple[str, str | None], tuple[Numbers, str]] = {}
        """Each text and heading's unit maps to how its file writes numbers, and where it first stands."""

    def see(self, rows: Rows, pulsed: Array, numbers: Numbers, part: str) -> None:
        """Note the lengths in the rows with pulses, whose positions ``pulsed`` holds."""
        for heading, cells in rows.others.items() if len(pulsed) else ():
            if (found := _HEADING.fullmatch(column_key(heading))) and found[1] in (None, *UNITS):
                unit, column = UNITS[found[1]] if found[1] else rows.time_unit, as_column(cells).only(pulsed)
                for code, cell in enumerate(column.distinct):
                    if plain(cell) not in EMPTY_CELLS and (cell, unit) not in self._cells:
                        place = rows.place(int(pulsed[(column.codes == code).argmax()]))
                        self._cells[cell, unit] = numbers, f"{part}, {place}"

    def value(self, unit: str | None, pulsed: bool) -> float | None:
        """Return the length in ``unit``, or None if it is not known or there is no pulse."""
        if not pulsed:
            if self._option is not None:
                self._warn(Notice("unused_option", "the option 'pulse_length' was not used, because no row has pulses"))
            return None
        if self._option is not None:
            with located("the option 'pulse_length'"):
                return _converted(*Numbers(None, ".").time(as_cell(self._option), _NAME), unit)
        lengths = set()
        for (cell, heading_unit), (numbers, place) in self._cells.items():
            with located(place):
                value, own_unit = numbers.time(cell, _NAME)
                lengths.add(_converted(value, own_unit or heading_unit, unit))
        if len(lengths) > 1:
            self._warn(
                Notice(
                    "mixed_conditions",
                    f"the pulses have different lengths ({listed(cell for cell, _ in self._cells)}), and none was used."
                    " Give one for all with the option 'pulse_length', or choose rows with 'select'.",
                )
            )
        return lengths.pop() if len(lengths) == 1 else None


def _converted(value: Decimal, given: str | None, wanted: str | None) -> float:
    if given in (None, wanted):
        return float(value)
    if given not in SECONDS or wanted not in SECONDS:
        raise QltError(
            f"the {_NAME} {value} {given} cannot be converted to the times' unit, which is {wanted or 'not named'}"
        )
    return float(value.scaleb(EXPONENTS[given] - EXPONENTS[wanted]))
