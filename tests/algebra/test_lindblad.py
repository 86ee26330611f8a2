import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import expm

from qlt.algebra import lindblad
from qlt.algebra.ensembles import random_hamiltonian
from tests.algebra.draws import (
    LOWER,
    SIGMAS,
    pauli_strings,
    ptm_of,
    ptm_of_qutip,
    qubit_counts,
    qutip_liouvillian,
    random_lindbladian,
    rngs,
)

ONE, X, Y, Z = SIGMAS


def random_terms(rng, qubits):
    """An h, and a K with eigenvalues of both signs."""
    return rng.standard_normal(4**qubits - 1), random_hamiltonian(rng, 4**qubits - 1)


@given(rngs, st.integers(1, 2))
def test_the_generator_agrees_with_qutip(rng, qubits):
    model = random_lindbladian(rng, qubits)
    assert_allclose(
        lindblad.generator_from_operators(*model), ptm_of_qutip(qutip_liouvillian(*model), qubits), atol=1e-12
    )


@given(rngs, st.integers(1, 2))
def test_h_and_k_mean_what_the_generalized_lindblad_form_says(rng, qubits):
    terms, kossakowski = random_terms(rng, qubits)
    strings = pauli_strings(qubits)[1:]
    hamiltonian, basis = np.tensordot(terms, strings, 1), strings / np.sqrt(2**qubits)
    loss = np.einsum("mn,nij,mjk->ik", kossakowski, basis, basis)

    def action(rho):
        gain = np.einsum("mn,mij,njk->ik", kossakowski, basis @ rho, basis)
        return -1j * (hamiltonian @ rho - rho @ hamiltonian) + gain - (loss @ rho + rho @ loss) / 2

    assert_allclose(lindblad.build_generator(terms, kossakowski), ptm_of(action, qubits), atol=1e-11)


@given(rngs, qubit_counts)
def test_a_batch_of_terms_comes_back(rng, qubits):
    terms, kossakowski = map(np.array, zip(*(random_terms(rng, qubits) for _ in range(2)), strict=True))
    found = lindblad.split_generator(lindblad.build_generator(terms, kossakowski))
    assert_allclose(found[0], terms, atol=1e-11)
    assert_allclose(found[1], kossakowski, atol=1e-11)


@given(rngs, st.integers(1, 2))
def test_the_canonical_form_is_canonical_and_rebuilds_the_generator(rng, qubits):
    generator = lindblad.build_generator(*random_terms(rng, qubits))
    form = lindblad.canonical_form(generator)
    jumps = form.jump_operators
    hamiltonian = np.tensordot(form.hamiltonian, pauli_strings(qubits)[1:], 1)
    rebuilt = lindblad.generator_from_operators(hamiltonian, zip(form.rates, jumps, strict=True))
    assert_allclose(rebuilt, generator, atol=1e-11)
    assert_allclose(np.einsum("aij,bij->ab", jumps.conj(), jumps), np.eye(len(jumps)), atol=1e-12)
    assert_allclose(np.trace(jumps, axis1=1, axis2=2), 0, atol=1e-12)
    assert (np.diff(form.rates) <= 0).all()
    assert_allclose(form.jumps.real.max(axis=1), abs(form.jumps).max(axis=1), atol=1e-9)


def test_one_decaying_qubit_of_two_has_the_rate_two_over_t1():
    form = lindblad.canonical_form(lindblad.generator_from_operators(np.zeros((4, 4)), [(1 / 50, np.kron(LOWER, ONE))]))
    assert_allclose(form.rates, [2 / 50] + [0] * 14, atol=1e-14)
    assert_allclose(form.jump_operators[0], np.kron(LOWER, ONE) / np.sqrt(2), atol=1e-12)


def test_a_jump_with_a_trace_moves_into_the_hamiltonian():
    """D[X + ic] = D[X] − i[cX, ·]."""
    form = lindblad.canonical_form(lindblad.generator_from_operators(0 * Z, [(1, X + 0.3j * ONE)]))
    assert_allclose(form.hamiltonian, [0.3, 0, 0], atol=1e-14)
    assert_allclose(form.rates, [2, 0, 0], atol=1e-14)


def test_negative_rates_keep_their_sign():
    generator = lindblad.generator_from_operators(0 * Z, [(0.5, X), (0.5, Y), (-np.tanh(1) / 2, Z)])
    assert_allclose(lindblad.canonical_form(generator).rates, [1, 1, -np.tanh(1)])


def test_t1_and_t2_land_on_the_right_qubits():
    jumps = [(1 / 50, np.kron(LOWER, ONE)), (1 / 20, np.kron(ONE, LOWER)), (0.01, np.kron(Z, ONE))]
    decay, dephasing = lindblad.relaxation_rates(lindblad.generator_from_operators(0.3 * np.kron(Z, Z), jumps))
    assert_allclose(decay, [1 / 50, 1 / 20])
    assert_allclose(dephasing, [1 / 100 + 0.02, 1 / 40])


def test_the_spectrum_of_a_precessing_decaying_qubit():
    generator = lindblad.generator_from_operators(Z, [(0.2, LOWER)])
    assert_allclose(lindblad.spectrum(generator), [0, -0.1 + 2j, -0.1 - 2j, -0.2], atol=1e-12)


def test_without_k_the_generator_is_a_rotation():
    turn = expm(lindblad.build_generator(np.array([0, 0, np.pi / 4])))
    assert_allclose(turn @ [1, 1, 0, 0], [1, 0, 1, 0], atol=1e-12)


@given(rngs)
def test_the_time_local_generator_ignores_what_came_before_the_wait(rng):
    generator, earlier = (lindblad.generator_from_operators(*random_lindbladian(rng, 2)) for _ in range(2))
    ptm = expm(0.3 * generator) @ expm(earlier)
    assert_allclose(lindblad.time_local_generator(ptm, generator @ ptm), generator, atol=1e-9)
