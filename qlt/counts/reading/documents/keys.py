"""Settings that are spelled out in a JSON key or a circuit's name, like ``0.36,Z+X-,ZX`` or ``t=120ns prep=0+``."""

import re
from collections.abc import Container

from qlt.counts.reading.cells.quantities import UNITS, is_calibration, is_time
from qlt.counts.reading.cells.spelling import as_basis, as_preparation
from qlt.counts.reading.tables.headings import understand
from qlt.counts.table import GATES

_FITS = {"time": is_time, "prep": as_preparation, "basis": as_basis}
_SEPARATORS = [re.compile(each) for each in ("[,;|/:_=]", r"[\s=]+", r"[,;|/:_=\s]")]
_NAMED_TIME = re.compile(r"(?:t|time|tau|delay|wait)(?=[0-9])")


def labels_in(key: str, known: Container[str]) -> dict[str, str]:
    """Return the fields that a key gives, other than those ``known``. Nothing, unless every word of it makes sense.

    >>> labels_in("Z+X-|ZX|0.36", ()), labels_in("time_us=2 basis=ZX", ()), labels_in("job 7", ())
    ({'prep': 'Z+X-', 'basis': 'ZX', 'time': '0.36'}, {'unit': 'us', 'time': '2', 'basis': 'ZX'}, {})
    """
    if "time" not in known and re.fullmatch(r"\w+_(counts|data|circuits|results)", key):
        return {"time": "spam"} if is_calibration(key.rpartition("_")[0]) else {}
    splits = dict.fromkeys([(key,), *(tuple(separator.split(key.strip("()[]"))) for separator in _SEPARATORS)])
    return max((_as_labels([word.strip(" '\"") for word in words if word.strip()], known) for words in splits), key=len)


def _as_labels(words: list[str], known: Container[str]) -> dict[str, str]:
    """A word is what the word before it announces, or else the first of time, preparation and basis that it fits."""
    labels: dict[str, str] = {}
    announced = None
    for word in words:
        if name := _NAMED_TIME.match(word):
            announced, word = "time", word[name.end() :]
        candidates = [announced] if announced else [role for role in _FITS if role not in known and role not in labels]
        if role := next((role for role in candidates if _FITS[role](word)), None):
            labels[role], announced = word, None
        elif word in UNITS and "time" in (announced, *labels):
            labels["unit"] = word
        elif (heading := understand(word)) and heading.role in _FITS and not heading.detail:
            announced = heading.role
        elif heading and heading.role == "gates" and "time" not in known:
            announced, labels["unit"] = "time", GATES
        else:
            return {}
    return {} if announced else labels
