"""When a job ran, from dates and from the numbers that programs write for them."""

import math
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, datetime

from qlt.counts.jobs import SERIAL_DATES
from qlt.counts.reading.cells.spelling import quoted
from qlt.notices import Notice

LATEST_SECOND = 1e11
"""In the year 5138. A larger number counts milliseconds, microseconds or nanoseconds, as pandas writes them."""
_SERIAL_OF_1970 = 25_569
_DAY = 86_400


def as_seconds(text: str) -> float | None:
    """Convert a timestamp to seconds. A date without a time zone is taken as UTC.

    >>> as_seconds("1970-01-01T01:01:00+01:00"), as_seconds("1970-01-02"), as_seconds("12,5"), as_seconds("1/2/70")
    (60.0, 86400.0, 12.5, None)
    >>> as_seconds("1970/01/02 00:01"), as_seconds("02.01.1970 00:01"), as_seconds("1700000000500")
    (86460.0, 86460.0, 1700000000.5)
    """
    with suppress(ValueError):
        year_first = re.sub(r"^([0-9]{2})\.([0-9]{2})\.([0-9]{4})", r"\3-\2-\1", text).replace("/", "-")
        if not re.fullmatch(r"[0-9.,]+", year_first) or re.fullmatch("20[0-9]{6}([0-9]{6})?", text):
            date = datetime.fromisoformat(re.sub("^([0-9]{8})-?([0-9]{6})$", r"\1T\2", year_first).upper())
            return date.replace(tzinfo=date.tzinfo or UTC).timestamp()
    with suppress(ValueError):
        if math.isfinite(seconds := float(text.removesuffix("s").replace(",", "."))):
            scales = (10**power for power in (0, 3, 6, 9) if abs(seconds) < LATEST_SECOND * 10**power)
            return seconds / (1 if text.endswith("s") else next(scales, 1))
    return None


def seconds_of(texts: Iterable[str], warn: Callable[[str], None]) -> dict[str, float | None]:
    """Convert timestamps to seconds.

    Bare numbers that all lie among a spreadsheet's dates of this century are those dates.
    """
    seconds = {text: as_seconds(text) for text in texts}
    days = {text: value for text, value in seconds.items() if value and re.fullmatch("[0-9.,]+", text)}
    if not days or len(days) < len(seconds) or not all(int(value) in SERIAL_DATES for value in days.values()):
        return seconds
    warn(
        Notice(
            "ambiguous_input",
            f"timestamps like {quoted(next(iter(days)))} were read as a spreadsheet's dates; for seconds, add ' s' to"
            " them",
        )
    )
    return {text: round((value - _SERIAL_OF_1970) * _DAY, 3) for text, value in days.items()}
