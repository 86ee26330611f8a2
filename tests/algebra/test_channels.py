import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from qiskit.quantum_info import PTM, Chi, Choi, Kraus, random_unitary
from scipy.linalg import sqrtm

from qlt.algebra import channels
from qlt.algebra.ensembles import ginibre, random_kraus, random_state
from qlt.arrays import dagger
from tests.algebra.draws import qubit_counts, rngs

ranks = st.integers(1, 4)


def test_amplitude_damping_has_its_textbook_matrix():
    kraus = np.array([[[1, 0], [0, 0.8]], [[0, 0.6], [0, 0]]])
    expected = [[1, 0, 0, 0], [0, 0.8, 0, 0], [0, 0, 0.8, 0], [0.36, 0, 0, 0.64]]
    assert_allclose(channels.kraus_to_ptm(kraus), expected, atol=1e-14)


def test_a_quarter_turn_about_z_takes_x_to_y():
    ptm = channels.unitary_to_ptm(np.diag(np.exp([-0.25j * np.pi, 0.25j * np.pi])))
    assert_allclose(ptm @ [0, 1, 0, 0], [0, 0, 1, 0], atol=1e-14)


@given(rngs, qubit_counts, ranks)
def test_every_form_agrees_with_qiskit(rng, qubits, rank):
    kraus = random_kraus(rng, 2**qubits, rank)
    ptm, reference = channels.kraus_to_ptm(kraus), Kraus(list(kraus))
    assert_allclose(ptm, PTM(reference).data, atol=1e-12)
    assert_allclose(channels.ptm_to_choi(ptm), Choi(reference).data, atol=1e-12)
    assert_allclose(channels.ptm_to_chi(ptm), Chi(reference).data, atol=1e-12)


@given(rngs, qubit_counts, ranks)
def test_the_superoperator_acts_on_stacked_rows(rng, qubits, rank):
    kraus, state = random_kraus(rng, 2**qubits, rank), random_state(rng, 2**qubits)
    superoperator = channels.ptm_to_superoperator(channels.kraus_to_ptm(kraus))
    assert_allclose(superoperator @ state.ravel(), (kraus @ state @ dagger(kraus)).sum(axis=0).ravel(), atol=1e-12)


@pytest.mark.parametrize("form", ["superoperator", "choi", "chi"])
@given(rng=rngs, qubits=st.integers(1, 2))
def test_any_batch_of_real_matrices_comes_back(form, rng, qubits):
    there, back = getattr(channels, f"ptm_to_{form}"), getattr(channels, f"{form}_to_ptm")
    ptm = rng.standard_normal((2, 3, 4**qubits, 4**qubits))
    assert_allclose(back(there(ptm)), ptm, atol=1e-12)
    assert_allclose(there(ptm)[1, 2], there(ptm[1, 2]), atol=1e-12)


@given(rngs, st.integers(1, 2), ranks)
def test_kraus_operators_are_orthogonal_sorted_and_give_the_map_back(rng, qubits, rank):
    ptm = channels.kraus_to_ptm(np.array([random_kraus(rng, 2**qubits, rank) for _ in range(2)]))
    kraus = channels.ptm_to_kraus(ptm)
    assert_allclose(channels.kraus_to_ptm(kraus), ptm, atol=1e-12)
    overlaps = np.einsum("aij,bij->ab", kraus[0].conj(), kraus[0])
    weights = overlaps.diagonal().real
    assert_allclose(overlaps, np.diag(np.sort(weights)[::-1]), atol=1e-12)
    assert (weights > 1e-10).sum() == rank


@given(rngs, st.integers(1, 2))
def test_the_nearest_unitary_ignores_depolarization(rng, qubits):
    ptm = PTM(random_unitary(2**qubits, seed=rng)).data.real
    shrink = np.diag([1] + [0.4] * (4**qubits - 1))
    assert_allclose(channels.nearest_unitary(shrink @ ptm), ptm, atol=1e-10)


@given(rngs, st.integers(1, 2), st.integers(2, 4))
def test_rescaling_makes_a_positive_choi_matrix_cptp_at_its_rank(rng, qubits, rank):
    factor = ginibre(rng, 4**qubits, rank)
    choi = channels.make_trace_preserving(factor @ dagger(factor))
    assert Choi(choi).is_cptp()
    assert np.linalg.matrix_rank(choi, tol=1e-9) == rank
    assert_allclose(channels.make_trace_preserving(choi), choi, atol=1e-10)


@given(rngs, qubit_counts, ranks)
def test_the_phase_fixed_qr_is_the_unique_one_with_a_positive_diagonal(rng, qubits, rank):
    parameters = ginibre(rng, rank * 2**qubits, 2**qubits)
    triangle = dagger(np.linalg.cholesky(dagger(parameters) @ parameters))
    expected = np.split(parameters @ np.linalg.inv(triangle), rank)
    assert_allclose(channels.isometry_blocks(parameters), expected, atol=1e-9)


@given(rngs)
def test_functions_of_hermitian_matrices(rng):
    state = random_state(rng, 4)
    assert_allclose(channels.inverse_root(state) @ sqrtm(state), np.eye(4), atol=1e-8)
    signed = state - np.eye(4) / 4
    assert_allclose(channels.positive_part(signed), (signed + sqrtm(signed @ signed)) / 2, atol=1e-8)
