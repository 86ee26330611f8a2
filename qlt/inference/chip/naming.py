"""A patch's sentences count its qubits from 1. A chip's must name the physical ones."""

import re
from collections.abc import Sequence

from qlt.counts.patches import patch_members
from qlt.wording import some_names

_MENTION = re.compile(r"\b[Qq]ubits? ([1-9](?:(?:, | and | to |-)[1-9])*)(?!\w|[.,]\d)")


def with_physical_qubits(text: str, patches: Sequence[str]) -> str:
    """Turn what each of ``patches`` says in the same words into one sentence of the chip.

    >>> with_physical_qubits("the ZZ of qubits 1 and 2, and T1 of qubit 2", ["q7-q3"])
    'the ZZ of q7 and q3, and T1 of q3'
    >>> with_physical_qubits("the ZZ of qubits 1 and 2, and T1 of qubit 2", ["q7-q3", "q4-q5"])
    'the ZZ of each of q7-q3 and q4-q5, and T1 of each of q3 and q5'
    """
    held = [patch_members(name) for name in patches]

    def named(mention: re.Match[str]) -> str:
        places = _places(mention)
        if max(places) >= min(map(len, held)):
            return mention[0]
        names = list(dict.fromkeys("-".join(qubits[place] for place in places) for qubits in held))
        if len(names) > 1:
            return f"each of {some_names(names)}"
        return re.sub(r"\d", lambda number: held[0][int(number[0]) - 1], mention[1])

    return _MENTION.sub(named, text)


def mentioned_qubits(text: str, patch: str) -> set[str]:
    """
    >>> mentioned_qubits("T1 of qubit 2 by 1 µs", "q7-q3")
    {'q3'}
    """
    places = {place for mention in _MENTION.finditer(text) for place in _places(mention)}
    return {qubit for place, qubit in enumerate(patch_members(patch)) if place in places}


def _places(mention: re.Match[str]) -> list[int]:
    return [int(number) - 1 for number in re.findall(r"\d", mention[1])]
