import numpy as np
import pytest
import qutip
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from qiskit import quantum_info
from scipy.linalg import block_diag

from qlt.algebra.channels import kraus_to_ptm
from qlt.algebra.ensembles import random_kraus, random_povm, random_state
from qlt.algebra.fidelity import map_fidelity, povm_fidelity, r_squared, relative_error, state_fidelity
from tests.algebra.draws import qubit_counts, rngs


@given(rngs, qubit_counts)
def test_state_fidelity_is_qiskits_and_the_square_of_qutips(rng, qubits):
    first, second = random_state(rng, 2**qubits), random_state(rng, 2**qubits)
    fidelity = state_fidelity(first, second)
    assert fidelity == pytest.approx(quantum_info.state_fidelity(first, second))
    assert fidelity == pytest.approx(qutip.fidelity(qutip.Qobj(first), qutip.Qobj(second)) ** 2)


def test_pure_states_give_their_overlap():
    zero, plus, one = np.diag([1.0, 0]), np.full((2, 2), 0.5), np.diag([0, 1.0])
    assert_allclose(state_fidelity(np.array([zero, plus, one]), zero), [1, 0.5, 0], atol=1e-12)


@given(rngs, st.integers(1, 2))
def test_povm_fidelity_is_that_of_the_block_diagonal_states(rng, qubits):
    povms = [random_povm(rng, 2**qubits) for _ in range(2)]
    expected = quantum_info.state_fidelity(*(block_diag(*povm) / 2**qubits for povm in povms))
    assert povm_fidelity(*povms) == pytest.approx(expected)


def test_a_readout_that_flips_has_fidelity_one_minus_its_error():
    ideal = np.array([np.diag([1.0, 0]), np.diag([0, 1.0])])
    assert povm_fidelity(ideal, 0.9 * ideal + 0.1 * ideal[::-1]) == pytest.approx(0.9)


@given(rngs, st.integers(1, 2), st.integers(1, 4))
def test_map_fidelity_is_qiskits_process_fidelity(rng, qubits, rank):
    pair = [random_kraus(rng, 2**qubits, rank) for _ in range(2)]
    expected = quantum_info.process_fidelity(*(quantum_info.Kraus(list(kraus)) for kraus in pair))
    assert map_fidelity(*map(kraus_to_ptm, pair)) == pytest.approx(expected, abs=1e-6)


def test_relative_error_is_unknown_for_a_zero_truth():
    truth = np.array([np.diag([3.0, 4.0]), np.zeros((2, 2))])
    assert_allclose(relative_error(truth + 0.5, truth), [0.2, np.nan])


def test_r_squared_measures_from_the_mean():
    observed = np.array([1.0, 2.0, 3.0])
    assert r_squared(observed, np.array([1.0, 2.0, 4.0])) == pytest.approx(0.5)
    assert r_squared(observed, np.full(3, 2.0)) == 0


@pytest.mark.parametrize("observed", [np.ones(3), np.empty(0), np.full(3, 0.1)])
def test_r_squared_is_unknown_without_variation(observed):
    assert np.isnan(r_squared(observed, observed + 0.01))
