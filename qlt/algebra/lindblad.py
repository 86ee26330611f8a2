"""Generators in the generalized Lindblad form, L(ρ) = −i[H, ρ] + Σ K_μν (G_μ ρ G_ν − ½{G_ν G_μ, ρ}).

H = Σ h_P P runs over plain Pauli strings, and the Kossakowski matrix K over the orthonormal G = P/√d. Both leave out
the identity, so h is (..., d² − 1) and K is (..., d² − 1, d² − 1).
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from qlt.algebra.channels import chi_to_ptm, ptm_to_chi, superoperator_to_ptm
from qlt.algebra.pauli import from_pauli, pauli_index, qubits_of, require_ptms
from qlt.arrays import Array, dagger, transpose


@dataclass(frozen=True)
class CanonicalForm:
    """L = −i[H, ·] + Σ γ (J · J† − ½{J†J, ·}) with traceless orthonormal J (Hall, Cresser, Li and Andersson)."""

    hamiltonian: Array
    """The Hamiltonian's terms h_P, (..., d² − 1)."""
    rates: Array
    """The rates γ in decreasing order, (..., d² − 1)."""
    jumps: Array
    """Row k holds J_k in the basis G, with its largest entry real and positive, (..., d² − 1, d² − 1)."""

    @property
    def jump_operators(self) -> Array:
        """The J_k as matrices, (..., d² − 1, d, d)."""
        return from_pauli(np.insert(self.jumps, 0, 0, axis=-1))


def split_generator(generator: Array) -> tuple[Array, Array]:
    """Return the (h, K) of a generator's PTM."""
    chi = ptm_to_chi(generator)
    return -chi[..., 1:, 0].imag / 2 ** qubits_of(generator), chi[..., 1:, 1:]


def build_generator(hamiltonian: Array, kossakowski: Array | None = None) -> Array:
    """Return the PTM of the generator with the given (h, K)."""
    dim = 2 ** qubits_of(hamiltonian)
    chi = np.zeros((*hamiltonian.shape[:-1], dim**2, dim**2), dtype=complex)
    if kossakowski is not None:
        chi[..., 1:, 1:] = kossakowski
    # The anticommutator is whatever cancels the trace that the jumps add.
    drift = -0.5 * dim * chi_to_ptm(chi)[..., 0, :].astype(complex)
    drift[..., 1:] -= 1j * dim * hamiltonian
    chi[..., :, 0] += drift
    chi[..., 0, :] += drift.conj()
    return chi_to_ptm(chi)


def hamiltonian_matrix(terms: Array) -> Array:
    """Return Σ h_P P, (..., d² − 1) to (..., d, d)."""
    return from_pauli(np.insert(terms, 0, 0, axis=-1)) * 2 ** (qubits_of(terms) / 2)


def lindblad_superoperator(hamiltonian: Array, jumps: Iterable[tuple[float, Array]] = ()) -> Array:
    """Return the row-major superoperator of −i[H, ·] + Σ γ (J · J† − ½{J†J, ·}), from matrices and (γ, J) pairs."""
    identity = np.eye(len(hamiltonian))
    result = -1j * (np.kron(hamiltonian, identity) - np.kron(identity, hamiltonian.T))
    for rate, jump in jumps:
        loss = dagger(jump) @ jump
        result += rate * (np.kron(jump, jump.conj()) - (np.kron(loss, identity) + np.kron(identity, loss.T)) / 2)
    return result


def generator_from_operators(hamiltonian: Array, jumps: Iterable[tuple[float, Array]] = ()) -> Array:
    """Return the PTM of ``lindblad_superoperator``."""
    return superoperator_to_ptm(lindblad_superoperator(hamiltonian, jumps))


def canonical_form(generator: Array) -> CanonicalForm:
    """Diagonalize the Kossakowski matrix.

    >>> decay = generator_from_operators(np.diag([0.5, -0.5]), [(0.1, np.array([[0, 1], [0, 0]]))])
    >>> form = canonical_form(decay)
    >>> round(float(form.hamiltonian[2]), 9), round(float(form.rates[0]), 9)
    (0.5, 0.1)
    """
    hamiltonian, kossakowski = split_generator(require_ptms("generator", generator))
    rates, vectors = np.linalg.eigh(kossakowski)
    jumps = transpose(vectors)[..., ::-1, :]
    # Rounded, so that ties such as those of X + iY go to the first entry on every machine.
    largest = np.take_along_axis(jumps, abs(jumps).round(9).argmax(axis=-1)[..., None], axis=-1)
    return CanonicalForm(hamiltonian, rates[..., ::-1], jumps * largest.conj() / abs(largest))


def spectrum(generator: Array) -> Array:
    """Return the eigenvalues, from the slowest to decay to the fastest, (..., d²)."""
    return np.sort_complex(np.linalg.eigvals(generator))[..., ::-1]


def relaxation_rates(generator: Array) -> tuple[Array, Array]:
    """Return 1/T1 = −L[Z, Z] and 1/T2 = −(L[X, X] + L[Y, Y])/2 of each qubit, each (..., n)."""
    qubits = qubits_of(generator)
    diagonal = np.diagonal(generator, axis1=-2, axis2=-1)
    x, y, z = (diagonal[..., [pauli_index(qubits, {q: letter}) for q in range(qubits)]] for letter in "XYZ")
    return -z, -(x + y) / 2


def time_local_generator(ptm: Array, derivative: Array) -> Array:
    """Return L = Λ̇ Λ⁻¹, with a pseudo-inverse where Λ is singular."""
    return derivative @ np.linalg.pinv(ptm, rcond=1e-13)
