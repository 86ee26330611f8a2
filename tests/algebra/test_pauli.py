import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from qiskit.quantum_info import Pauli, SparsePauliOp

from qlt.algebra.ensembles import random_hamiltonian
from qlt.algebra.pauli import from_pauli, pauli_basis, pauli_index, pauli_labels, pauli_supports, qubits_of, to_pauli
from tests.algebra.draws import qubit_counts, rngs


@pytest.mark.parametrize("qubits", [1, 2, 3])
def test_each_basis_element_is_its_label_read_as_a_kronecker_product(qubits):
    expected = [Pauli(label).to_matrix() / np.sqrt(2**qubits) for label in pauli_labels(qubits)]
    assert_allclose(pauli_basis(qubits), expected)


def test_the_first_qubit_is_leftmost():
    assert pauli_labels(3)[pauli_index(3, {0: "Z", 2: "X"})] == "ZIX"
    assert pauli_index(2, {0: "X"}) == 4
    assert pauli_supports(2).tolist() == [0, 1, 1, 1] + [2, 3, 3, 3] * 3


@pytest.mark.parametrize("qubits", [1, 2, 3, 4])
def test_qubits_are_counted_with_or_without_the_identity(qubits):
    assert qubits_of(np.empty((5, 4**qubits))) == qubits_of(np.empty(4**qubits - 1)) == qubits


@given(rngs, qubit_counts)
def test_coordinates_agree_with_qiskit_and_come_back(rng, qubits):
    operators = np.array([random_hamiltonian(rng, 2**qubits) for _ in range(2)])
    coordinates = to_pauli(operators)
    expected = dict(SparsePauliOp.from_operator(operators[1], atol=0, rtol=0).to_list())
    assert_allclose(coordinates[1] / np.sqrt(2**qubits), [expected[p] for p in pauli_labels(qubits)], atol=1e-12)
    assert_allclose(from_pauli(coordinates), operators, atol=1e-12)


def test_the_cached_basis_cannot_be_changed():
    with pytest.raises(ValueError, match="read-only"):
        pauli_basis(1)[0, 0, 0] = 2
