"""Numbers and times as they are written in different countries and programs."""

import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from decimal import Decimal

from qlt.counts.reading.cells.measures import HERTZ
from qlt.counts.reading.cells.spelling import plain, quoted
from qlt.counts.table import GATES, SECONDS
from qlt.errors import QltError

MAX_COUNT = 2**53 - 1
"""Counts are added up as floats, which are exact this far."""
SAMPLES = "dt"
"""A backend's sample time, whose length the user must give."""
LONGEST_BARE_DT = 1e-6
"""No backend samples so slowly, so a larger number is not in seconds."""

# A file does not name its code page, but µ is the only letter that matters, and these spellings mean nothing else.
_MICRO = {"u", "µ", "μ", "micro"} | {
    letter.encode(code_page).decode("cp1252").lower()
    for letter, code_pages in {"µ": "cp850 utf-8", "μ": "cp1253 cp932 gbk cp949 big5 utf-8"}.items()
    for code_page in code_pages.split()
}
_PREFIXES = {"": "s", "m": "ms", "milli": "ms", "n": "ns", "nano": "ns"} | dict.fromkeys(_MICRO, "us")
UNITS = {
    prefix + second: unit for prefix, unit in _PREFIXES.items() for second in ("s", "sec", "secs", "second", "seconds")
} | {GATES: GATES, SAMPLES: SAMPLES}
_CELL_UNITS = UNITS | {"gate": GATES}
"""These units hold in cells but not in headings, where ``t_gate`` is how long a gate lasts."""
KNOWN_UNITS = "s, ms, us, ns, gates or dt"
CALIBRATION_WORDS = ("spam", "cal", "calib", "calibration")

_MARKS = {"point": ".", "comma": ","}
_NUMBER = re.compile(r"([+-]?)([0-9.,](?:[0-9.,' ]{0,400}[0-9.,])?)(e[+-]?[0-9]{1,3})?")
_GROUPED_OR_DECIMAL = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_WITH_MARK = {
    mark: re.compile(rf"([0-9]*|[1-9][0-9]{{0,2}}(?:[{other}' ][0-9]{{3}})+)(?:[{mark}]([0-9]*))?")
    for mark, other in (".,", ",.")
}


def as_cell(value: object) -> str:
    """Return the text of a value from a workbook, JSON or memory, such that no number in it is ambiguous."""
    if type(value) is int:
        return str(value)
    if isinstance(value, list | tuple):
        return " ".join(map(as_cell, value))
    text = "" if value is None else str(value)
    return text + "0" if not isinstance(value, str) and _GROUPED_OR_DECIMAL.fullmatch(text) else text


def without_decimal_mark(time: object) -> str:
    """Spell a time from an option so that it reads the same in a file with either mark, and hints at neither.

    >>> without_decimal_mark("1.125 µs"), without_decimal_mark(0.36)
    ('1125e-3 us', '36e-2')
    """
    if not (text := as_cell(time)) or is_calibration(text):
        return text
    value, unit = Numbers(None, ".").time(text)
    _, digits, exponent = value.as_tuple()
    return f"{''.join(map(str, digits))}e{exponent} {unit or ''}".strip()


def sample_time(dt: object) -> tuple[Decimal, str]:
    """Return the option ``dt`` as a value and its unit. A plain number is in seconds, as ``backend.dt`` is.

    >>> sample_time("0.222 ns"), sample_time(5e-10)
    ((Decimal('0.222'), 'ns'), (Decimal('0.5'), 'ns'))
    """
    with suppress(QltError):
        value, unit = Numbers(None, ".").time(as_cell(dt))
        if unit is None and 0 < value < LONGEST_BARE_DT:
            return value.scaleb(9), "ns"
        if value and unit in SECONDS:
            return value, unit
    raise QltError(f"dt must be the length of the backend's sample with its unit, like 0.222ns; got {dt!r}")


def hertz(frequency: object) -> float:
    """Return the option ``virtual_detuning``. A plain number is in Hz.

    >>> hertz("-0.5 MHz"), hertz(2e3)
    (-500000.0, 2000.0)
    """
    number, unit = _split(as_cell(frequency))
    if not number or unit not in ("", *HERTZ):
        raise QltError(f"virtual_detuning must be a frequency with its unit, like 2MHz; got {frequency!r}")
    return Numbers(None, ".").signed(number[0], "virtual_detuning") * 10.0 ** HERTZ.get(unit, 0)


def is_calibration(text: str) -> bool:
    return plain(text).partition(" ")[0] in CALIBRATION_WORDS


def marked_time(time: str, marks: Iterable[str]) -> str:
    """Return ``spam`` for a time of zero, or none, beside a mark like ``type=calibration`` or ``spam=true``."""
    marked = any(is_calibration(mark) or plain(mark) in ("true", "yes") for mark in marks)
    return "spam" if marked and re.fullmatch("[0.,]*( ?([mnuµμ]?s|gates|dt))?|nan?", plain(time)) else time


def is_time(text: str) -> bool:
    number, suffix = _split(text)
    return is_calibration(text) or bool(number and (not suffix or suffix in _CELL_UNITS))


def _split(text: str) -> tuple[re.Match[str] | None, str]:
    """Return the number that starts a cell, and what follows it up to any comment."""
    text = plain(text).partition(" #")[0].strip("'\"=")
    number = _NUMBER.match(text)
    return number, text[number.end() if number else 0 :].strip()


def _readings(digits: str) -> dict[str, str]:
    """Return the plain spelling of a number under each decimal mark with which it makes sense."""
    matches = {mark: pattern.fullmatch(digits) for mark, pattern in _WITH_MARK.items()}
    return {
        mark: f"{re.sub('[^0-9]', '', match[1])}.{match[2] or ''}"
        for mark, match in matches.items()
        if match and (match[1] or match[2])
    }


class Numbers:
    """This reads the numbers of one file. Whether 1,024 is about one or about a thousand follows from the others."""

    def __init__(self, decimal: str | None, usual_mark: str | None = None) -> None:
        self._stated = _MARKS.get(decimal or "")
        self._usual = usual_mark
        self._seen: dict[bool, set[str]] = {True: set(), False: set()}
        """The marks in times, and in other numbers. A spreadsheet converts only the latter if 'spam' is a time."""
        self._nearby: Mapping[str, Iterable[str]] = {}

    def look_among(self, columns: Mapping[str, Iterable[str]]) -> None:
        """Name the cells to search for a decimal mark, should one of them turn out ambiguous."""
        self._nearby = columns

    def count(self, text: str, name: str = "count") -> float:
        if len(text) < 16 and text.isascii() and text.isdigit():
            return float(text)
        value = self._bare(text, name)
        if value > MAX_COUNT:
            raise QltError(f"the {name} {quoted(text)} is too large: the limit is {MAX_COUNT:.0e}")
        # A count that was computed as probability × shots may be off in its last digits.
        if abs(value - round(value)) > min(1e-3, 1e-12 * max(float(value), 1)):
            raise QltError(
                f"the {name} {quoted(text)} is not a whole number; qlt needs raw counts, or probabilities in a"
                " 'probability' column"
            )
        return float(round(value))

    def amount(self, text: str, name: str = "probability") -> float:
        """Read a non-negative number, which may be given in percent."""
        scale = 100 if text.rstrip().endswith("%") else 1
        return float(self._bare(text.rstrip().removesuffix("%"), name) / scale)

    def signed(self, text: str, name: str = "voltage") -> float:
        """Read a number of either sign, which may be given in percent."""
        scale = 100 if text.rstrip().endswith("%") else 1
        return float(self._bare(text.rstrip().removesuffix("%"), name, signed=True) / scale)

    def time(self, text: str, name: str = "time") -> tuple[Decimal, str | None]:
        """Return the value, and the unit if the cell names one."""
        value, suffix = self._number(text, name, "a number or 'spam'" if name == "time" else "a number")
        if suffix and suffix not in _CELL_UNITS:
            raise QltError(f"the {name} {quoted(text)} is not a number in {KNOWN_UNITS}")
        return value, _CELL_UNITS.get(suffix)

    def _bare(self, text: str, name: str, signed: bool = False) -> Decimal:
        value, suffix = self._number(text, name, "a number", signed)
        if suffix:
            raise QltError(f"the {name} {quoted(text)} is not a number")
        return value

    def _number(self, text: str, name: str, expected: str, signed: bool = False) -> tuple[Decimal, str]:
        number, suffix = _split(text)
        if not number and not suffix:
            raise QltError(f"the {name} is empty" + "; write 'spam' for calibration" * (name == "time"))
        if not number or not (readings := self._possible(number, name)):
            raise QltError(f"the {name} {quoted(text)} is not {expected}")
        ambiguous = len(set(readings.values())) > 1
        digits = readings[self._mark(text, name)] if ambiguous else next(iter(readings.values()))
        value = Decimal(number[1] + digits + (number[3] or ""))
        if not math.isfinite(value):
            raise QltError(f"the {name} {quoted(text)} is too large")
        if signed:
            return value, suffix
        # Rounding leaves such things as −2.8e-17 where zero is meant.
        if value < Decimal("-1e-13"):
            raise QltError(f"the {name} {quoted(text)} is negative")
        return max(Decimal(0), value), suffix

    def _possible(self, number: re.Match[str], name: str) -> dict[str, str]:
        readings = _readings(number[2])
        if number[3]:  # Nobody groups the digits before an exponent.
            readings = {mark: digits for mark, digits in readings.items() if set(number[2]) <= {*"0123456789", mark}}
        if len(readings) == 1:
            self._seen[name == "time"].update(readings)
        return readings

    def _mark(self, ambiguous: str, name: str) -> str:
        if self._stated:
            return self._stated
        for role, column in self._nearby.items():
            for number, _ in map(_split, set(column)):
                if number:
                    self._possible(number, role)
        self._nearby = {}
        seen = self._seen[name == "time"] or self._seen[name != "time"]
        if len(seen) == 1:
            return next(iter(seen))
        if self._usual and not seen:
            return self._usual
        raise QltError(
            f"{quoted(ambiguous)} may hold a decimal mark or a thousands separator, and the other numbers do not tell;"
            " set decimal=point or decimal=comma"
        )
