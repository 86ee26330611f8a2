"""What a set of settings lacks, in the words of the person who has to measure more."""

from collections.abc import Iterator, Sequence

import numpy as np

from qlt.arrays import Array
from qlt.counts.settings import BASES, PREPARATIONS, basis_labels

MOST_BASES_NAMED = 6


def describe_gaps(measured: Array) -> tuple[str, ...]:
    """Name the preparations and bases without which ``measured``, bool (6ⁿ, 3ⁿ), cannot determine a map.

    Qubits count from 1. No gap means that each qubit's preparations span its states and that all 3ⁿ bases appear.
    That is necessary, not sufficient: a sparse choice of pairs can pass and still leave a map open.

    >>> measured = np.ones((6, 3), dtype=bool)
    >>> measured[:2] = measured[:, 1] = False
    >>> describe_gaps(measured)
    ('qubit 1 needs a Z+ or Z- preparation', 'no Y basis on qubit 1')
    """
    if not measured.any():
        return ("no setting was measured",)
    qubits = round(np.log(measured.shape[1]) / np.log(3))
    preparations = _used_on_each_qubit(np.flatnonzero(measured.any(axis=1)), list(PREPARATIONS), qubits)
    gaps = [gap for qubit, used in enumerate(preparations, 1) for gap in _preparation_gaps(qubit, used)]
    return (*gaps, *_basis_gaps(np.flatnonzero(measured.any(axis=0)), qubits))


def _used_on_each_qubit(used: Array, labels: Sequence[str], qubits: int) -> list[set[str]]:
    digits = np.unravel_index(used, (len(labels),) * qubits)
    return [{labels[digit] for digit in np.unique(column)} for column in digits]


def _preparation_gaps(qubit: int, used: set[str]) -> Iterator[str]:
    """Preparations span a qubit if they touch all three axes and hold both ends of one."""
    for axis in BASES:
        if used.isdisjoint({f"{axis}+", f"{axis}-"}):
            yield f"qubit {qubit} needs {'an' if axis == 'X' else 'a'} {axis}+ or {axis}- preparation"
    if not any({f"{axis}+", f"{axis}-"} <= used for axis in BASES):
        opposites = [label for label in PREPARATIONS if label not in used and label[0] in {each[0] for each in used}]
        yield f"qubit {qubit} needs two opposite preparations (add {_listed(opposites, 'or')})"


def _basis_gaps(used: Array, qubits: int) -> Iterator[str]:
    axes = _used_on_each_qubit(used, list(BASES), qubits)
    yield from (f"no {axis} basis on qubit {q}" for q, seen in enumerate(axes, 1) for axis in BASES if axis not in seen)
    others = [
        label
        for label in np.delete(basis_labels(qubits), used).tolist()
        if all(axis in seen for axis, seen in zip(label, axes, strict=True))
    ]
    if len(others) > MOST_BASES_NAMED:
        yield f"{len(others)} bases are missing, among them {_listed(others[:MOST_BASES_NAMED], 'and')}"
    elif others:
        yield f"no {_listed(others, 'or')} basis"


def _listed(words: Sequence[str], conjunction: str) -> str:
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} {conjunction} {words[-1]}"
