"""The further columns that hold a measurement: voltages, their errors, and the virtual detuning."""

import re
from collections.abc import Iterable
from functools import lru_cache

VOLTAGE = "voltage"
"""The kind of ``Rows`` that have no outcomes."""
HERTZ = {"hz": 0, "khz": 3, "mhz": 6, "ghz": 9}
"""The power of ten of each unit of frequency."""
_UNIT = r"(?:_(?:[mnuµμ]?v|volts?|a_?u|arb(?:_u|_units)?|adc|deg|rad))?"
_ERROR = "(?:errs?|errors?|std|stderr|sem|sigma|uncertainty)"
_PATTERNS = {
    "i": rf"(?:(?:voltage_)?i|i_voltage){_UNIT}",
    "q": rf"(?:(?:voltage_)?q|q_voltage){_UNIT}",
    "signal": rf"(?:signal|voltage){_UNIT}",
    "i error": rf"(?:i_?{_ERROR}|{_ERROR}_?i){_UNIT}",
    "q error": rf"(?:q_?{_ERROR}|{_ERROR}_?q){_UNIT}",
    "error": rf"(?:(?:signal|voltage|probability|p_?1?)_)?{_ERROR}(?:_signal|_voltage)?{_UNIT}",
    "detuning": rf"(?:virtual|artificial)_?detuning(?:_(?:in_)?(?:{'|'.join(HERTZ)}))?",
    "probability": "probability",
    "levels": "readout_levels",
}


@lru_cache(maxsize=4096)
def measure_of(heading: str) -> str | None:
    """
    >>> measure_of("I (mV)"), measure_of("Q_err"), measure_of("Virtual detuning / kHz"), measure_of("detuning")
    ('i', 'q error', 'detuning', None)
    """
    return next((name for name, pattern in _PATTERNS.items() if re.fullmatch(pattern, _key(heading))), None)


def measures_in(headings: Iterable[str]) -> dict[str, str]:
    """Return the heading of each measure that is there."""
    return {name: heading for heading in reversed(list(headings)) if (name := measure_of(heading))}


def voltage_forms(headings: Iterable[str]) -> list[tuple[str, ...]]:
    """Return the measures that make a voltage, the fullest first. ``I`` alone is a signal, where nothing else is."""
    found = measures_in(headings)
    forms: list[tuple[str, ...]] = [form for form in (("i", "q"), ("signal",)) if found.keys() >= set(form)]
    return forms or [(name,) for name in ("i", "q") if name in found]


def hertz_exponent(heading: str) -> int | None:
    """Return the power of ten of the heading's unit of frequency, or None if it names none."""
    return HERTZ.get(_key(heading).rpartition("_")[2])


def _key(heading: str) -> str:
    return re.sub(r"[\W_]+", "_", heading.lower()).strip("_")
