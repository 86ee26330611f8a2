"""The Pauli channel that is left of an error after twirling."""

from scipy.linalg import expm

from qlt.algebra.channels import ptm_to_chi
from qlt.algebra.lindblad import build_generator
from qlt.algebra.pauli import pauli_labels, qubits_of
from qlt.arrays import Array


def pauli_channel(generator: Array, duration: float, intended: Array | None = None) -> dict[str, float]:
    """The diagonal of χ, for the error that follows the evolution under the ``intended`` h_P."""
    error = expm(generator * duration)
    if intended is not None:
        error = error @ expm(-build_generator(intended) * duration)
    weights = ptm_to_chi(error).diagonal().real.clip(min=0)
    return dict(zip(pauli_labels(qubits_of(generator)), (weights / weights.sum()).tolist(), strict=True))
