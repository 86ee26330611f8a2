"""Each of the paper's equations against a plain transcription, QuTiP or torch."""

import numpy as np
import pytest
import qutip
import torch
from hypothesis import given
from hypothesis import strategies as st

from qlt.algebra.channels import isometry_blocks, superoperator_to_ptm
from qlt.algebra.ensembles import ginibre
from qlt.algebra.pauli import pauli_basis
from qlt.arrays import dagger
from qlt.counts.settings import BASES, PREPARATIONS, ideal_spam, rotation
from qlt.estimators.paper.adam_generator import liouvillian
from qlt.estimators.paper.adam_maps import kraus_operators, map_loss
from qlt.estimators.paper.adam_spam import density_matrix, povm_effects
from qlt.estimators.paper.differences import Stencil, find_stencils, truncation_error
from qlt.estimators.paper.regression import solve_generator
from qlt.estimators.results import Spam

seeds = st.integers(0, 2**32)


def batch(array):
    return torch.tensor(np.asarray(array)[None])


@given(seeds, st.sampled_from([2, 4, 8]), st.integers(1, 4))
def test_any_parameters_give_trace_preserving_kraus_operators(seed, dim, rank):
    theta = ginibre(np.random.default_rng(seed), rank * dim, dim)
    kraus = kraus_operators(batch(theta))[0].numpy()
    np.testing.assert_allclose((dagger(kraus) @ kraus).sum(axis=0), np.eye(dim), atol=1e-12)
    # With its phases fixed, R is the Cholesky factor of θ†θ.
    triangle = dagger(np.linalg.cholesky(dagger(theta) @ theta))
    np.testing.assert_allclose(kraus.reshape(theta.shape) @ triangle, theta, atol=1e-9)


@given(seeds, st.sampled_from([2, 4]))
def test_any_parameters_give_a_state_and_a_povm(seed, dim):
    rng = np.random.default_rng(seed)
    rho = density_matrix(batch(ginibre(rng, dim, dim)))[0].numpy()
    povm = povm_effects(batch(ginibre(rng, dim**2, dim)))[0].numpy()
    assert np.trace(rho) == pytest.approx(1)
    np.testing.assert_allclose(povm.sum(axis=0), np.eye(dim), atol=1e-12)
    assert np.linalg.eigvalsh([rho, *povm]).min() > -1e-12


@pytest.mark.parametrize("qubits", [1, 2])
def test_liouvillian_agrees_with_qutip(qubits):
    rng, basis = np.random.default_rng(qubits), [qutip.Qobj(each) for each in pauli_basis(qubits)[1:]]
    h, k = rng.standard_normal(len(basis)), ginibre(rng, len(basis), len(basis))
    expected = qutip.liouvillian(sum(weight * each for weight, each in zip(h, basis, strict=True)))
    for (mu, nu), gamma in np.ndenumerate(k + dagger(k)):
        loss = basis[nu] * basis[mu]
        expected += gamma * (qutip.sprepost(basis[mu], basis[nu]) - (qutip.spre(loss) + qutip.spost(loss)) / 2)
    row_major = expected.full().reshape((2**qubits,) * 4).transpose(1, 0, 3, 2).reshape(expected.shape)
    np.testing.assert_allclose(liouvillian(batch(h), batch(k))[0], superoperator_to_ptm(row_major), atol=1e-12)


def test_map_loss_is_the_mean_squared_error_of_born_probabilities():
    rng = np.random.default_rng(0)
    theta, observed, measured = ginibre(rng, 6, 2), rng.random((6, 3, 2)), rng.random((6, 3)) < 0.7
    rho, povm = ideal_spam(1)
    squares = []
    for i, j in np.argwhere(measured):
        prepare, turn = rotation(*list(PREPARATIONS.values())[i]), rotation(*list(BASES.values())[j])
        final = sum(each @ prepare @ rho @ dagger(prepare) @ dagger(each) for each in isometry_blocks(theta))
        squares.extend((observed[i, j] - np.trace(turn @ final @ dagger(turn) @ povm, axis1=1, axis2=2).real) ** 2)
    spam = Spam(rho, povm)
    arguments = theta, np.ones((6, 1)), observed, measured, spam.states, spam.effects
    assert map_loss(*map(batch, arguments)).item() == pytest.approx(np.mean(squares), rel=1e-12)


@given(seeds, st.sampled_from([1, 2]), st.sampled_from([0.7, 0.9, 1.0]))
def test_direct_regression_agrees_with_least_squares_on_the_design_matrix(seed, qubits, kept):
    rng, spam = np.random.default_rng(seed), Spam(*ideal_spam(qubits))
    evolved = spam.states @ (np.eye(4**qubits) + 0.1 * rng.standard_normal((4**qubits,) * 2))
    derivatives = rng.standard_normal(spam.probabilities().shape)
    measured = rng.random(derivatives.shape[:2]) < kept
    rows = np.repeat(measured.ravel(), 2**qubits)
    design = np.einsum("ia,jm->ijma", evolved, spam.effects[:, 1:]).reshape(len(rows), -1)[rows]
    expected = np.linalg.lstsq(design, derivatives.ravel()[rows], rcond=1e-10)[0]
    found, converged, _ = solve_generator(derivatives[None], measured[None], evolved[None], spam.effects[None])
    assert converged.all()
    assert not found[0, 0].any()
    np.testing.assert_allclose(design @ found[0, 1:].ravel(), design @ expected, atol=1e-7)


@pytest.mark.parametrize(
    ("difference", "dt", "expected"),
    [
        ("central", None, [(1, 3, 1), (0, 5, 3)]),
        ("central", 3, [(0, 5, 3), (1, 3, 1)]),
        ("central", 2, []),
        ("forward", None, [(2, 3, 1), (2, 4, 2), (2, 5, 3)]),
        ("forward", 2, [(2, 4, 2), (2, 5, 3), (2, 3, 1)]),
    ],
)
def test_stencils_pair_up_the_measured_times(difference, dt, expected):
    stencils = find_stencils(np.array([0, 2, 3, 4, 5, 6.0]), 2, difference, dt)
    assert [(each.before, each.after, each.dt) for each in stencils] == expected


def test_times_written_with_few_digits_still_pair_up():
    assert find_stencils(np.array([0.333, 0.667, 1.0]), 1, "central") == [Stencil(0, 1, 2, 0.3335)]


def test_truncation_error_of_a_rotation_has_its_closed_form():
    turn = np.array([[0, -3.0], [3.0, 0]])
    np.testing.assert_allclose(
        truncation_error(turn, Stencil(0, 1, 2, 0.2)), turn * (np.sin(0.6) / 0.6 - 1), atol=1e-12
    )
    forward = truncation_error(turn, Stencil(1, 1, 2, 0.2))
    np.testing.assert_allclose(forward.diagonal(), (np.cos(0.6) - 1) / 0.2)
