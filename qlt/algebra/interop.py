"""A generator or a map as an object of QuTiP or of ``qiskit.quantum_info``. Each library is imported on first use."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from qlt.algebra.channels import ptm_to_superoperator
from qlt.algebra.pauli import qubits_of, require_ptms
from qlt.arrays import Array
from qlt.errors import QltError

if TYPE_CHECKING:
    from qiskit.quantum_info import PTM
    from qutip import Qobj


def to_qutip(ptm: ArrayLike) -> "Qobj":
    """The superoperator of one PTM, (d², d²). A generator's can be given to ``mesolve`` as the Liouvillian.

    Our first qubit is the first factor of ``qutip.tensor``, and our bit 0 is ``basis(2, 0)``.
    """
    matrix = _one_ptm(ptm)
    try:
        from qutip import Qobj
    except ImportError as error:
        raise QltError(f"to_qutip needs QuTiP, which could not be imported ({error}): pip install qutip") from error
    qubits = qubits_of(matrix)
    # QuTiP stacks columns where we stack rows.
    stacked = ptm_to_superoperator(matrix).reshape((2**qubits,) * 4).transpose(1, 0, 3, 2).reshape(matrix.shape)
    return Qobj(stacked, dims=[[[2] * qubits] * 2] * 2, superrep="super")


def to_qiskit(ptm: ArrayLike) -> "PTM":
    """The ``qiskit.quantum_info.PTM`` of one PTM, (d², d²), from which ``SuperOp``, ``Choi`` and ``Kraus`` convert.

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
