"""A generator or a map as an object of QuTiP or of ``qiskit.quantum_info``. Each library is imported on first use."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from qlt.algebra.channels import ptm_to_kraus, ptm_to_superoperator
from qlt.algebra.lindblad import canonical_form, hamiltonian_matrix
from qlt.algebra.pauli import qubits_of, require_ptms
from qlt.arrays import Array
from qlt.errors import QltError

if TYPE_CHECKING:
    from qiskit.circuit import Instruction
    from qiskit.quantum_info import PTM
    from qutip import Qobj

_ROUNDING = 1e-14


def to_qutip(ptm: ArrayLike) -> "Qobj":
    """Return the superoperator of one PTM, (d², d²). A generator's can be given to ``mesolve`` as the Liouvillian.

    Our first qubit is the first factor of ``qutip.tensor``, and our bit 0 is ``basis(2, 0)``.
    """
    matrix = _one_ptm(ptm)
    qubits = qubits_of(matrix)
    # QuTiP stacks columns where we stack rows.
    stacked = ptm_to_superoperator(matrix).reshape((2**qubits,) * 4).transpose(1, 0, 3, 2).reshape(matrix.shape)
    return _qobj()(stacked, dims=[[[2] * qubits] * 2] * 2, superrep="super")


def qutip_operators(generator: Array) -> tuple["Qobj", list["Qobj"]]:
    """Return H and the collapse operators √γ J of a generator with no negative rate, the strongest first."""
    form, qubits = canonical_form(generator), qubits_of(generator)
    present = form.rates > _ROUNDING * abs(generator).max()
    collapse = np.sqrt(form.rates[present])[:, None, None] * form.jump_operators[present]
    hamiltonian, *jumps = (
        _qobj()(matrix, dims=[[2] * qubits] * 2) for matrix in (hamiltonian_matrix(form.hamiltonian), *collapse)
    )
    return hamiltonian, jumps


def _qobj() -> type["Qobj"]:
    try:
        from qutip import Qobj
    except ImportError as error:
        raise QltError(f"this export needs QuTiP, which could not be imported ({error}): pip install qutip") from error
    return Qobj


def kraus_instruction(ptm: Array) -> "Instruction":
    """Return a CPTP map as an instruction that Aer runs. Its qubits are listed in our order."""
    from qiskit.quantum_info import Kraus

    qubits = qubits_of(ptm)
    # Qiskit takes a matrix's rightmost factor for its first qubit.
    order = np.arange(2**qubits).reshape((2,) * qubits).T.ravel()
    # Aer ignores an array's strides, and would silently read other numbers.
    kraus = np.ascontiguousarray(ptm_to_kraus(ptm)[:, order][:, :, order])
    return Kraus([operator for operator in kraus if abs(operator).max() ** 2 > _ROUNDING]).to_instruction()


def to_qiskit(ptm: ArrayLike) -> "PTM":
    """Return the ``qiskit.quantum_info.PTM`` of one PTM, (d², d²), from which ``SuperOp``, ``Choi`` and ``Kraus``
    convert.

    Our first qubit is Qiskit's qubit 0, which Qiskit writes rightmost: our label ``ZI`` is its ``IZ``.
    """
    from qiskit.quantum_info import PTM

    matrix = _one_ptm(ptm)
    reversed_strings = np.arange(len(matrix)).reshape((4,) * qubits_of(matrix)).T.ravel()
    return PTM(matrix[np.ix_(reversed_strings, reversed_strings)])


def _one_ptm(ptm: ArrayLike) -> Array:
    matrix = require_ptms("ptm", ptm)
    if matrix.ndim != 2:
        raise QltError(f"ptm must be one 4^n × 4^n matrix, such as result.generators[0]; got the shape {matrix.shape}")
    return matrix
