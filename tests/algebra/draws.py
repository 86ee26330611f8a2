"""Random inputs, and a PTM computed straight from its definition."""

from functools import reduce
from itertools import product

import numpy as np
import qutip
from hypothesis import strategies as st

from qlt.algebra.ensembles import ginibre, random_hamiltonian

rngs = st.integers(0, 2**32).map(np.random.default_rng)
qubit_counts = st.integers(1, 3)

SIGMAS = [op.full() for op in (qutip.qeye(2), qutip.sigmax(), qutip.sigmay(), qutip.sigmaz())]
LOWER = np.array([[0, 1], [0, 0]])


def pauli_strings(qubits):
    return np.array([reduce(np.kron, factors) for factors in product(SIGMAS, repeat=qubits)])


def ptm_of(action, qubits):
    """R_PQ = Tr[P Λ(Q)] / d, for a function on matrices."""
    strings = pauli_strings(qubits)
    return np.einsum("pij,qji->pq", strings, np.array([action(string) for string in strings])).real / 2**qubits


def ptm_of_qutip(superoperator, qubits):
    dims = superoperator.dims[0]
    return ptm_of(lambda matrix: superoperator(qutip.Qobj(matrix, dims=dims)).full(), qubits)


def random_lindbladian(rng, qubits):
    """A Hamiltonian, and two jumps with complex entries and a trace."""
    dim = 2**qubits
    return random_hamiltonian(rng, dim), [(rng.uniform(0.1, 1), ginibre(rng, dim, dim) / dim) for _ in range(2)]


def qutip_liouvillian(hamiltonian, jumps):
    dims = [[2] * (len(hamiltonian).bit_length() - 1)] * 2
    collapses = [np.sqrt(rate) * qutip.Qobj(jump, dims=dims) for rate, jump in jumps]
    return qutip.liouvillian(qutip.Qobj(hamiltonian, dims=dims), collapses)
