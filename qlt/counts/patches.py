"""The name of a patch: the physical qubits of one counts table, in the order of its labels."""

import re
from collections.abc import Iterable

from qlt.errors import QltError

_PATCH = re.compile(r"[(\[]? *q?[0-9]{1,6}(?:(?:[-–−_,; ]+q?|q)[0-9]{1,6}){0,3},? *[)\]]?")
_LABEL = r"[A-Za-z][A-Za-z0-9_.]{0,39}"
_LABELS = re.compile(rf"{_LABEL}(?:-{_LABEL}){{0,3}}")


def patch_name(qubits: Iterable[int]) -> str:
    return "-".join(f"q{qubit}" for qubit in qubits)


def as_patch(text: str) -> tuple[int, ...] | None:
    """Return the physical qubits, or None if this names no patch.

    >>> as_patch("q3-q4"), as_patch("[4, 3]"), as_patch("Q7"), as_patch("4-Mar"), as_patch("q3-q3")
    ((3, 4), (4, 3), (7,), None, None)
    """
    qubits = tuple(map(int, re.findall("[0-9]+", text))) if _PATCH.fullmatch(text.strip().lower()) else ()
    return qubits if 0 < len(qubits) == len(set(qubits)) else None


def qubit_label(name: str) -> str:
    """Return a lab's name for one qubit, in a spelling that cannot be taken for several and is safe as a file's name.

    >>> list(map(qubit_label, ["qC1", "3", "Q07", "q1_2", "left/2", ""]))
    ['qC1', 'q3', 'q7', 'q1.2', 'left.2', 'unnamed']
    """
    if (qubits := as_patch(name)) and len(qubits) == 1:
        return patch_name(qubits)
    label = re.sub("[^A-Za-z0-9]+" if qubits else "[^A-Za-z0-9_]+", ".", name).strip("._")[:39] or "unnamed"
    return label if label[0].isalpha() else f"q{label}"


def patch_members(text: str, qubits: int | None = None) -> tuple[str, ...]:
    """Return the names of a patch's qubits, be they numbered or the lab's own.

    There must be ``qubits`` if that is given.

    >>> patch_members("[4, 3]"), patch_members("qC1-D3")
    (('q4', 'q3'), ('qC1', 'D3'))
    """
    if not isinstance(text, str) or as_patch(text) or not _LABELS.fullmatch(text):
        return tuple(patch_name([qubit]) for qubit in patch_qubits(text, qubits))
    members = tuple(map(qubit_label, text.split("-")))
    if len(set(members)) < len(members) or qubits not in (None, len(members)):
        raise QltError(f"the patch {text} names {len(set(members))} qubit(s), but its counts have {qubits or 'more'}")
    return members


def standard_name(text: str, qubits: int | None = None) -> str:
    return "-".join(patch_members(text, qubits))


def natural_order(name: str) -> list[str | int]:
    """Return the key that sorts q2 before q10."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split("([0-9]+)", name))]


def patch_qubits(text: str, qubits: int | None = None) -> tuple[int, ...]:
    """Return the numbers of a patch's physical qubits, of which there must be ``qubits`` if that is given."""
    if isinstance(text, str) and not as_patch(text) and _LABELS.fullmatch(text):
        raise QltError(f"this needs numbered qubits, like q3-q4, and {text} is a lab's own name: use that patch alone")
    if not isinstance(text, str) or not (found := as_patch(text)):
        raise QltError(
            f"the patch {str(text)[:40]!r} does not name different physical qubits, like q3-q4 or q7; a spreadsheet"
            " turns a bare 3-4 into a date"
        )
    if qubits not in (None, len(found)):
        raise QltError(f"the patch {patch_name(found)} has {len(found)} qubit(s), but its counts have {qubits}")
    return found
