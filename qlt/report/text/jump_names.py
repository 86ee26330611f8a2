"""Jump operators in physical words."""

from functools import cache
from itertools import combinations, permutations

import numpy as np

from qlt.algebra.operators import spelled, string_operator
from qlt.algebra.pauli import pauli_basis, qubits_of
from qlt.arrays import Array

_LEAST_SHARE = 0.8
"""Below this, the rest is too large a part of the operator to leave unsaid."""
_OF_ONE = {"-": "relaxation", "+": "excitation", "Z": "dephasing", "X": "X flip", "Y": "Y flip"}
_OF_TWO = {
    "ZZ dephasing": {"ZZ": 1},
    "common dephasing": {"ZI": 1, "IZ": 1},
    "opposite dephasing": {"ZI": 1, "IZ": -1},
    "collective relaxation": {"-I": 1, "I-": 1},
    "joint relaxation": {"--": 1},
}


def jump_name(coefficients: Array) -> str:
    """Name the process with the largest squared overlap, if one is close. ``coefficients`` are in the basis P/√d.

    >>> jump_name(np.array([0.1, 0.1j, 0.99]))
    'dephasing of qubit 1, 98%'
    """
    names, vectors = _processes(qubits_of(coefficients))
    shares = abs(vectors.conj() @ coefficients) ** 2
    return f"{names[shares.argmax()]}, {shares.max():.0%}" if shares.max() >= _LEAST_SHARE else ""


@cache
def _processes(qubits: int) -> tuple[list[str], Array]:
    def operator(on: tuple[int, ...], words: dict[str, int]) -> Array:
        labels = [spelled(qubits, dict(zip(on, word, strict=True))) for word in words]
        return np.tensordot(list(words.values()), [string_operator(label, qubits) for label in labels], axes=1)

    named = {f"{name} of qubit {q + 1}": operator((q,), {s: 1}) for s, name in _OF_ONE.items() for q in range(qubits)}
    for a, b in combinations(range(qubits), 2):
        named |= {f"{name} of qubits {a + 1}-{b + 1}": operator((a, b), words) for name, words in _OF_TWO.items()}
    for a, b in permutations(range(qubits), 2):
        named[f"hopping from qubit {a + 1} to {b + 1}"] = operator((a, b), {"-+": 1})
    vectors = np.einsum("pij,kji->kp", pauli_basis(qubits)[1:], np.array(list(named.values())))
    return list(named), vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
