"""Conversions between the forms of a linear map. The package's own form is the real Pauli transfer matrix (PTM).

Superoperators act on row-major vectors. The Choi matrix is Σ |i⟩⟨j| ⊗ Λ(|i⟩⟨j|), of trace d. The process matrix χ has
Λ(ρ) = Σ χ_μν G_μ ρ G_ν. Every function takes a batch, (..., d², d²).
"""

from collections.abc import Callable
from math import isqrt

import numpy as np

from qlt.algebra.pauli import pauli_basis, qubits_of
from qlt.arrays import Array, dagger


def _basis_rows(matrices: Array) -> Array:
    return pauli_basis(qubits_of(matrices)).reshape(matrices.shape[-2:])


def _reorder(matrices: Array, axes: tuple[int, int, int, int]) -> Array:
    dim = isqrt(matrices.shape[-1])
    return matrices.reshape(-1, dim, dim, dim, dim).transpose(0, *axes).reshape(matrices.shape)


def ptm_to_superoperator(ptm: Array) -> Array:
    rows = _basis_rows(ptm)
    return rows.T @ ptm @ rows.conj()


def superoperator_to_ptm(superoperator: Array) -> Array:
    rows = _basis_rows(superoperator)
    return np.ascontiguousarray((rows.conj() @ superoperator @ rows.T).real)


def ptm_to_choi(ptm: Array) -> Array:
    return _reorder(ptm_to_superoperator(ptm), (3, 1, 4, 2))


def choi_to_ptm(choi: Array) -> Array:
    return superoperator_to_ptm(_reorder(choi, (2, 4, 1, 3)))


def ptm_to_chi(ptm: Array) -> Array:
    return _on_each_qubit(_ONE_QUBIT_CHI, ptm)


def chi_to_ptm(chi: Array) -> Array:
    return np.ascontiguousarray(_on_each_qubit(dagger(_ONE_QUBIT_CHI), chi).real)


_ONE_QUBIT_CHI = np.einsum("iab,mbc,jcd,nda->ijmn", *[pauli_basis(1)] * 4).reshape(16, 16).conj()
"""This unitary takes the elements of one qubit's PTM to those of its χ."""


def _on_each_qubit(matrix: Array, matrices: Array) -> Array:
    """Apply a (16, 16) to each qubit's pair of indices, which is far cheaper than a product of whole matrices."""
    qubits, matrix = qubits_of(matrices), np.ascontiguousarray(matrix)
    pairs = 0, *(1 + qubit + side for qubit in range(qubits) for side in (0, qubits))
    # The last pair is turned and then moves to the front, so that after all qubits they are in order again.
    turned = matrices.reshape(-1, *(4,) * 2 * qubits).transpose(pairs)
    count, rest = len(turned), 16 ** (qubits - 1)
    for _ in range(qubits):
        # Real matrices meet the real and the imaginary parts side by side, for half the work.
        factor = matrix.view(float) if turned.dtype == float else matrix
        turned = (turned.reshape(-1, 16) @ factor).view(complex).reshape(count, rest, 16).swapaxes(1, 2)
    return turned.reshape(count, *(4,) * 2 * qubits).transpose(np.argsort(pairs)).reshape(matrices.shape)


def kraus_to_ptm(kraus: Array) -> Array:
    """Return the PTM of ρ ↦ Σ E ρ E†, (..., r, d, d) to (..., d², d²).

    >>> kraus_to_ptm(np.array([[[0, 1], [1, 0]]])).diagonal().round(12).tolist()
    [1.0, 1.0, -1.0, -1.0]
    """
    vectors = kraus.swapaxes(-1, -2).reshape(*kraus.shape[:-2], -1)
    return choi_to_ptm(vectors.swapaxes(-1, -2) @ vectors.conj())


def unitary_to_ptm(unitary: Array) -> Array:
    return kraus_to_ptm(unitary[..., None, :, :])


def ptm_to_kraus(ptm: Array) -> Array:
    """Return orthogonal Kraus operators, largest first, (..., d², d, d). Negative Choi eigenvalues count as zero."""
    dim = isqrt(ptm.shape[-1])
    weights, vectors = np.linalg.eigh(ptm_to_choi(ptm))
    scaled = (vectors * np.sqrt(weights.clip(min=0))[..., None, :])[..., ::-1]
    return scaled.reshape(*ptm.shape[:-2], dim, dim, dim**2).swapaxes(-1, -3)


def nearest_unitary(ptm: Array) -> Array:
    """Return the PTM of the unitary closest to the leading Kraus operator."""
    left, _, right = np.linalg.svd(ptm_to_kraus(ptm)[..., 0, :, :])
    return unitary_to_ptm(left @ right)


def hermitian_function(matrices: Array, function: Callable[[Array], Array]) -> Array:
    """Apply ``function`` to the eigenvalues, which it receives in ascending order."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * function(values)[..., None, :]) @ dagger(vectors)


def positive_part(matrices: Array) -> Array:
    return hermitian_function(matrices, lambda values: values.clip(min=0))


def inverse_root(matrices: Array) -> Array:
    return hermitian_function(matrices, lambda values: values.clip(min=1e-14 * values[..., -1:]) ** -0.5)


def make_trace_preserving(choi: Array) -> Array:
    """Rescale the input side of a positive Choi matrix so that it is exactly TP. Positivity and rank are kept."""
    dim = isqrt(choi.shape[-1])
    marginal = np.einsum("...iaja->...ij", choi.reshape(*choi.shape[:-2], dim, dim, dim, dim))
    scale = np.kron(inverse_root(marginal), np.eye(dim))
    return scale @ choi @ scale


def isometry_blocks(parameters: Array) -> Array:
    """Turn any (..., r d, d) matrix into Kraus operators (..., r, d, d) with Σ E†E = 1, by the paper's phase-fixed
    QR."""
    dim = parameters.shape[-1]
    isometry, triangle = np.linalg.qr(parameters)
    diagonal = np.diagonal(triangle, axis1=-2, axis2=-1)
    return (isometry * (diagonal / abs(diagonal))[..., None, :]).reshape(*parameters.shape[:-2], -1, dim, dim)
