"""Numbers and users' text as a reader should see them: no more digits than the error allows."""

import math
import re
from collections.abc import Iterable

from qlt.estimates import Estimate

UNKNOWN = "n/a"
NOT_MEASURED = "not measured"
_LOPSIDED = 1.5
_LONGEST_LABEL = 24
_UNPRINTABLE = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def number(value: float, digits: int = 3) -> str:
    """
    >>> number(-0.08912), number(12345.6), number(float("nan"))
    ('-0.0891', '12300', 'n/a')
    """
    if math.isnan(value):
        return UNKNOWN
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    return f"{float(f'{value:.{digits}g}') + 0.0:.{max(digits, 6)}g}"


def fraction(value: float) -> str:
    """Format an R2 or a fidelity."""
    return f"{value:.4f}" if abs(value) < 10 else number(value)


def span(values: Iterable[float]) -> str:
    """Format the range of some fractions, leaving out the unknown ones."""
    known = [value for value in values if not math.isnan(value)] or [math.nan]
    low, high = fraction(min(known)), fraction(max(known))
    return low if low == high else f"{low} to {high}"


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def short_label(sequence: str) -> str:
    """Format a sequence's label, cut short if it spells out many pulses.

    >>> short_label("X@0.1 Y@0.2 X@0.3 Y@0.4 X@0.5")
    'X@0.1 Y@0.2 X@0.3 Y@0.4…'
    """
    return sequence if len(sequence) <= _LONGEST_LABEL else f"{sequence[: _LONGEST_LABEL - 1]}…"


def interval(value: float, low: float, high: float) -> str:
    """
    >>> interval(61.234, 55.11, 69.87), interval(math.inf, 412.0, math.inf), interval(0.5, math.nan, math.nan)
    ('61 [55, 70]', '> 412', '0.5')
    """
    if math.isnan(value) or math.isnan(low) or math.isnan(high):
        return number(value)
    if math.isinf(value):
        return f"> {number(low)}" if math.isfinite(low) else number(value)
    if math.isinf(low) or math.isinf(high):
        return f"{number(value)} [{number(low)}, {number(high)}]"
    # The shorter side of a lopsided interval sets the digits, but a side of next to nothing does not.
    shorter, longer = sorted((abs(value - low), abs(high - value)))
    return "{} [{}, {}]".format(*_rounded((value, low, high), shorter if shorter > 1e-7 * longer else longer))


def estimate_text(estimate: Estimate) -> str:
    """Format one fitted number, which may be open, or bounded on one side alone."""
    value, low, high = float(estimate.value), float(estimate.low), float(estimate.high)
    if math.isnan(value):
        return f"< {number(high, 2)}" if low == 0 and math.isfinite(high) else NOT_MEASURED
    return "no decay seen" if math.isinf(value) and not math.isfinite(low) else interval(value, low, high)


def range_text(estimate: Estimate) -> str:
    """Format the interval alone, for a number that the counts only bound.

    >>> range_text(Estimate(20.0, 5.0, 9.47, 104.2)), range_text(Estimate(20.0, 5.0, 9.47, math.inf))
    ('9.47 to 104', '> 9.47')
    """
    low, high = float(estimate.low), float(estimate.high)
    match 0 < low < math.inf, math.isfinite(high):
        case True, True:
            return f"{number(low)} to {number(high)}"
        case True, False:
            return f"> {number(low)}"
        case False, True:
            return f"< {number(high)}"
    return NOT_MEASURED


def compact(estimate: Estimate) -> str:
    """Format an estimate with half its interval after a ± if that is about symmetric, and else in full."""
    value, low, high = float(estimate.value), float(estimate.low), float(estimate.high)
    if not 0 < max(value - low, high - value) < _LOPSIDED * min(value - low, high - value):
        return estimate_text(estimate)
    return "{} ± {}".format(*_rounded((value, (high - low) / 2), (high - low) / 2))


def _rounded(values: tuple[float, ...], error: float) -> list[str]:
    """Round all to the place of the error's first digit, or of its second if the first is 1, 2 or 3."""
    size = max(map(abs, values))
    if size == 0:
        return ["0"] * len(values)
    places = -math.floor(math.log10(max(error, size * 1e-6) / 4))
    if places > 8 or size >= 1e7:
        return [number(round(value, places), 7) for value in values]
    return [f"{round(value, places) + 0.0:.{max(places, 0)}f}" for value in values]


def printable(text: str) -> str:
    r"""Spell out control characters and undecodable bytes, which a file's name may hold.

    >>> print(printable("a\x1b[2Jb"))
    a\x1b[2Jb
    """
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)
