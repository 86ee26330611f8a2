"""The 18ⁿ settings of Pauli tomography: their labels, their rotations, and Born's rule.

Tables have the axes (preparation, basis, outcome), each in the order of its labels. Probabilities are bilinear,
P = A Rᵀ Bᵀ, where the rows of A are the prepared states and the rows of B the effects, both in the Pauli basis.
"""

from functools import cache
from itertools import product

import numpy as np

from qlt.algebra.channels import unitary_to_ptm
from qlt.algebra.pauli import PAULIS, qubits_of, tensor
from qlt.arrays import Array, transpose

MAX_QUBITS = 4

# Each rotation is (θ, φ) of the native gate r(θ, φ) = exp(−iθ(X cos φ + Y sin φ)/2).
PREPARATIONS = {
    "Z+": (0.0, 0.0),
    "Z-": (np.pi, 0.0),
    "X+": (np.pi / 2, np.pi / 2),
    "X-": (-np.pi / 2, np.pi / 2),
    "Y+": (-np.pi / 2, 0.0),
    "Y-": (np.pi / 2, 0.0),
}
BASES = {"X": (-np.pi / 2, np.pi / 2), "Y": (np.pi / 2, 0.0), "Z": (0.0, 0.0)}


def rotation(theta: float, phi: float) -> Array:
    axis = np.cos(phi) * PAULIS["X"] + np.sin(phi) * PAULIS["Y"]
    return np.cos(theta / 2) * PAULIS["I"] - 1j * np.sin(theta / 2) * axis


@cache
def preparation_labels(qubits: int) -> tuple[str, ...]:
    """
    >>> preparation_labels(2)[:3]
    ('Z+Z+', 'Z+Z-', 'Z+X+')
    """
    return tuple("".join(parts) for parts in product(PREPARATIONS, repeat=qubits))


@cache
def basis_labels(qubits: int) -> tuple[str, ...]:
    return tuple("".join(parts) for parts in product(BASES, repeat=qubits))


@cache
def outcome_labels(qubits: int) -> tuple[str, ...]:
    return tuple("".join(bits) for bits in product("01", repeat=qubits))


def table_shape(qubits: int) -> tuple[int, int, int]:
    return 6**qubits, 3**qubits, 2**qubits


def _signed_permutations(rotations: list[Array], qubits: int) -> tuple[Array, Array]:
    """Cliffords permute Pauli strings: coordinate μ after rotation i is sign[i, μ] × coordinate index[i, μ]."""
    ptms = unitary_to_ptm(np.array(rotations)).round()
    single, index = abs(ptms).argmax(axis=-1), np.zeros((1, 1), dtype=int)
    for _ in range(qubits):
        index = (4 * index[:, None, :, None] + single[None, :, None, :]).reshape(len(index) * len(single), -1)
    return index, tensor([ptms.sum(axis=-1)] * qubits)


@cache
def preparation_action(qubits: int) -> tuple[Array, Array]:
    """Return (index, sign) of ρ ↦ R ρ R† for every preparation, each (6ⁿ, d²)."""
    return _signed_permutations([rotation(*angles) for angles in PREPARATIONS.values()], qubits)


@cache
def basis_action(qubits: int) -> tuple[Array, Array]:
    """Return (index, sign) of M ↦ R† M R for every basis, each (3ⁿ, d²)."""
    return _signed_permutations([rotation(-theta, phi) for theta, phi in BASES.values()], qubits)


def prepared_states(state: Array) -> Array:
    """Return the prepared states A, (..., 6ⁿ, d²), from the Pauli coordinates of ρ0, (..., d²)."""
    index, sign = preparation_action(qubits_of(state))
    return state[..., index] * sign


def measured_effects(povm: Array) -> Array:
    """Return the effects B basis by basis, (..., 3ⁿ d, d²), from the Pauli coordinates of the POVM, (..., d, d²)."""
    index, sign = basis_action(qubits_of(povm))
    return (povm[..., index] * sign).swapaxes(-2, -3).reshape(*povm.shape[:-2], -1, povm.shape[-1])


def born_probabilities(states: Array, effects: Array, ptm: Array | None = None) -> Array:
    """Return p(l | i, j) = Tr[M_lj Λ(ρ_i)], (..., 6ⁿ, 3ⁿ, d), or without a map the calibration's probabilities."""
    flat = (states if ptm is None else states @ transpose(ptm)) @ transpose(effects)
    return flat.reshape(*flat.shape[:-2], *table_shape(qubits_of(states)))


def ideal_spam(qubits: int) -> tuple[Array, Array]:
    """Return |0…0⟩⟨0…0| as (d, d), and the projectors on the computational basis as (d, d, d)."""
    projectors = np.array([np.diag(row) for row in np.eye(2**qubits, dtype=complex)])
    return projectors[0].copy(), projectors
