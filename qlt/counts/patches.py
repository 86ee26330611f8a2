"""The name of a patch: the physical qubits of one counts table, in the order of its labels."""

import re
from collections.abc import Iterable

from qlt.errors import QltError

_PATCH = re.compile(r"[(\[]? *q?[0-9]{1,6}(?:(?:[-–−_,; ]+q?|q)[0-9]{1,6}){0,3},? *[)\]]?")


def patch_name(qubits: Iterable[int]) -> str:
    return "-".join(f"q{qubit}" for qubit in qubits)


def as_patch(text: str) -> tuple[int, ...] | None:
    """The physical qubits, or None if this names no patch.

    >>> as_patch("q3-q4"), as_patch("[4, 3]"), as_patch("Q7"), as_patch("4-Mar"), as_patch("q3-q3")
    ((3, 4), (4, 3), (7,), None, None)
    """
    qubits = tuple(map(int, re.findall("[0-9]+", text))) if _PATCH.fullmatch(text.strip().lower()) else ()
    return qubits if 0 < len(qubits) == len(set(qubits)) else None


def patch_qubits(text: str, qubits: int | None = None) -> tuple[int, ...]:
    """The physical qubits of a patch, of which there must be ``qubits`` if that is given."""
    if not isinstance(text, str) or not (found := as_patch(text)):
        raise QltError(
            f"the patch {str(text)[:40]!r} does not name different physical qubits, like q3-q4 or q7; a spreadsheet"
            " turns a bare 3-4 into a date"
        )
    if qubits not in (None, len(found)):
        raise QltError(f"the patch {patch_name(found)} has {len(found)} qubit(s), but its counts have {qubits}")
    return found
