import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from qiskit.quantum_info import DensityMatrix, Kraus

from qlt.algebra.ensembles import random_hamiltonian, random_kraus, random_povm, random_state
from tests.algebra.draws import qubit_counts, rngs

DRAWS = 2000


def assert_mean(samples, expected):
    assert abs(np.mean(samples) - expected) < 4 * np.std(samples) / np.sqrt(len(samples))


@given(rngs, qubit_counts, st.integers(1, 4))
def test_states_povms_and_maps_are_physical(rng, qubits, rank):
    dim = 2**qubits
    assert DensityMatrix(random_state(rng, dim)).is_valid()
    assert Kraus(list(random_kraus(rng, dim, rank))).is_cptp()
    povm = random_povm(rng, dim)
    assert_allclose(povm.sum(axis=0), np.eye(dim), atol=1e-12)
    assert np.linalg.eigvalsh(povm).min() > 0


@pytest.mark.parametrize("entry", [(0, 0), (0, 1)])
def test_every_entry_of_a_hamiltonian_has_unit_variance(entry):
    rng = np.random.default_rng(0)
    draws = np.array([random_hamiltonian(rng, 2) for _ in range(DRAWS)])
    assert_allclose(draws, draws.conj().swapaxes(1, 2))
    assert_mean(abs(draws[:, *entry]) ** 2, 1)


def test_states_have_the_mean_purity_of_the_hilbert_schmidt_measure():
    rng = np.random.default_rng(0)
    assert_mean([np.sum(abs(random_state(rng, 4)) ** 2) for _ in range(DRAWS)], 2 * 4 / (4**2 + 1))


def test_maps_of_rank_one_are_haar_unitaries():
    """Without the phase fix, QR would bias the trace."""
    rng = np.random.default_rng(0)
    traces = np.array([np.trace(random_kraus(rng, 4, 1)[0]) for _ in range(DRAWS)])
    assert_mean(traces.real, 0)
    assert_mean(abs(traces) ** 2, 1)
