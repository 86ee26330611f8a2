"""The orthonormal Pauli basis G = P/√d, ordered II, IX, IY, IZ, XI, ... with the first qubit leftmost."""

from collections.abc import Iterable
from functools import cache, reduce
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from qlt.arrays import Array
from qlt.errors import QltError

PAULIS = {
    "I": np.array([[1, 0], [0, 1]], dtype=complex),
    "X": np.array([[0, 1], [1, 0]], dtype=complex),
    "Y": np.array([[0, -1j], [1j, 0]], dtype=complex),
    "Z": np.array([[1, 0], [0, -1]], dtype=complex),
}


def tensor(factors: Iterable[Array]) -> Array:
    return reduce(np.kron, factors)


def qubits_of(ptm: Array) -> int:
    """Return the n of an array whose last axis runs over the 4ⁿ Pauli strings, with or without the identity."""
    return ptm.shape[-1].bit_length() // 2


def require_ptms(name: str, value: ArrayLike) -> Array:
    """Check and return a caller's PTM, or stack of them, as floats, (..., d², d²)."""
    try:
        matrices = np.asarray(value)
    except ValueError as error:
        raise QltError(f"{name} must be a 4^n × 4^n matrix; got rows of unequal length") from error
    if matrices.ndim < 2 or matrices.shape[-2:] != (4 ** max(qubits_of(matrices), 1),) * 2:
        got = f"the shape {matrices.shape}" if matrices.ndim else type(value).__name__
        raise QltError(f"{name} must be a 4^n × 4^n matrix, such as result.generators[0]; got {got}")
    if matrices.dtype.kind not in "iufc" or not np.allclose(matrices.imag, 0, atol=_rounding(matrices)):
        raise QltError(f"{name} must hold real numbers, as a Pauli transfer matrix does")
    if not np.isfinite(matrices).all():
        raise QltError(
            f"{name} is not finite: where the data leave a generator undetermined, it is NaN and cannot be used"
        )
    return np.asarray(matrices.real, dtype=float)


def _rounding(matrices: Array) -> float:
    """Return the imaginary part that complex arithmetic can leave on a real result."""
    return 1e-12 * float(np.nan_to_num(abs(matrices), posinf=0).max(initial=0))


@cache
def pauli_labels(qubits: int) -> tuple[str, ...]:
    """Return all Pauli strings, in the order of the basis.

    >>> pauli_labels(2)[:5]
    ('II', 'IX', 'IY', 'IZ', 'XI')
    """
    return tuple("".join(letters) for letters in product("IXYZ", repeat=qubits))


def pauli_index(qubits: int, letters: dict[int, str]) -> int:
    """Return where the string with the given letter on each given qubit, and I elsewhere, stands in the basis."""
    return pauli_labels(qubits).index("".join(letters.get(qubit, "I") for qubit in range(qubits)))


@cache
def pauli_basis(qubits: int) -> Array:
    """Return the operators P/√d, (d², d, d)."""
    basis = np.array([tensor(PAULIS[letter] for letter in label) for label in pauli_labels(qubits)]) / 2 ** (qubits / 2)
    basis.setflags(write=False)
    return basis


@cache
def pauli_supports(qubits: int) -> Array:
    """Return, for each string, the qubits on which it is not I, as a bit mask with the first qubit highest, (d²,)."""
    return np.array([int("".join("0" if c == "I" else "1" for c in label), 2) for label in pauli_labels(qubits)])


def to_pauli(operators: Array) -> Array:
    """Return the coordinates Tr(G O) of Hermitian operators, (..., d, d) to (..., d²)."""
    dim = operators.shape[-1]
    basis = pauli_basis(dim.bit_length() - 1).reshape(dim**2, dim**2)
    return (operators.reshape(*operators.shape[:-2], dim**2) @ basis.conj().T).real


def from_pauli(coordinates: Array) -> Array:
    """Return the operators Σ c G, (..., d²) to (..., d, d)."""
    return np.tensordot(coordinates, pauli_basis(qubits_of(coordinates)), axes=1)
