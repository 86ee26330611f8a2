"""Operators as users write them: a letter for each qubit, or a sum of such strings."""

from collections.abc import Mapping, Sequence

import numpy as np

from qlt.algebra.pauli import PAULIS, tensor
from qlt.arrays import Array
from qlt.errors import QltError

_LETTERS = {**PAULIS, "-": np.array([[0, 1], [0, 0]], dtype=complex), "+": np.array([[0, 0], [1, 0]], dtype=complex)}


def spelled(qubits: int, letters: Mapping[int, str]) -> str:
    """
    >>> spelled(3, {0: "Z", 2: "-"})
    'ZI-'
    """
    return "".join(letters.get(qubit, "I") for qubit in range(qubits))


def string_operator(label: object, qubits: int, letters: str = "IXYZ-+") -> Array:
    """Return the operator of a string of Pauli letters, in which ``-`` is |0⟩⟨1| and ``+`` is |1⟩⟨0|."""
    if not isinstance(label, str) or len(label) != qubits or set(label) - set(letters):
        raise QltError(f"{label!r} must be {qubits} letter(s), one a qubit, out of {' '.join(letters)}")
    return tensor(_LETTERS[letter] for letter in label)


def written_operator(written: object, qubits: int) -> Array:
    """Build an operator from one string, or from complex coefficients by string."""
    total = np.zeros((2**qubits,) * 2, dtype=complex)
    for label, value in (written if isinstance(written, Mapping) else {str(written): 1}).items():
        try:
            coefficient = complex(str(value).replace(" ", ""))
        except ValueError:
            coefficient = np.nan
        if not np.isfinite(coefficient):
            raise QltError(f"the coefficient of {label} must be a number such as 0.5 or 1-2j, got {value!r}")
        total += coefficient * string_operator(label, qubits)
    return total


def require_terms(hamiltonian: object, jumps: object) -> None:
    """Check the outer form of a written generator."""
    if not isinstance(hamiltonian, Mapping):
        raise QltError(f"hamiltonian must give a value for each Pauli string, as ZI: 0.5; got {hamiltonian!r}")
    if not isinstance(jumps, Sequence) or isinstance(jumps, str):
        raise QltError(f"jumps must be a list, with an operator and a rate in each entry; got {jumps!r}")
