"""The settings of tomography, against rotations and Born's rule written out with Qiskit's gates."""

from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from qiskit.circuit.library import IGate, RGate, RXGate, RYGate, XGate

from qlt.algebra.channels import kraus_to_ptm
from qlt.algebra.ensembles import random_kraus, random_povm, random_state
from qlt.algebra.pauli import to_pauli
from qlt.arrays import dagger
from qlt.counts import settings
from tests.algebra.draws import qubit_counts, rngs

QUARTER = np.pi / 2
GATES = {
    "Z+": IGate(),
    "Z-": XGate(),
    "X+": RYGate(QUARTER),
    "X-": RYGate(-QUARTER),
    "Y+": RXGate(-QUARTER),
    "Y-": RXGate(QUARTER),
    "X": RYGate(-QUARTER),
    "Y": RXGate(QUARTER),
    "Z": IGate(),
}


def unitary(label, width):
    return reduce(np.kron, [GATES[label[k : k + width]].to_matrix() for k in range(0, len(label), width)])


def probabilities(rho, povm, ptm=None):
    states, effects = settings.prepared_states(to_pauli(rho)), settings.measured_effects(to_pauli(povm))
    return settings.born_probabilities(states, effects, ptm)


@given(rngs)
def test_a_rotation_is_qiskits_r_gate(rng):
    angles = rng.uniform(-7, 7, 2)
    assert_allclose(settings.rotation(*angles), RGate(*angles).to_matrix(), atol=1e-14)


@given(rngs, qubit_counts)
def test_probabilities_follow_borns_rule_for_any_spam_and_map(rng, qubits):
    dim = 2**qubits
    rho, povm, kraus = random_state(rng, dim), random_povm(rng, dim), random_kraus(rng, dim, 2)
    table = probabilities(rho, povm, kraus_to_ptm(kraus))
    assert table.shape == settings.table_shape(qubits)
    for i, j in rng.integers(table.shape[:2], size=(20, 2)):
        prepare = unitary(settings.preparation_labels(qubits)[i], 2)
        steps = unitary(settings.basis_labels(qubits)[j], 1) @ kraus @ prepare
        final = (steps @ rho @ dagger(steps)).sum(axis=0)
        assert_allclose(table[i, j], np.einsum("lab,ba->l", povm, final).real, atol=1e-12)


@pytest.mark.parametrize(
    ("preparation", "basis", "outcome"),
    [("X+", "X", "0"), ("Y-", "Y", "1"), ("Z-Y+", "ZY", "10"), ("X-Z+Y+", "XZY", "100"), ("Y+Z+X+X-", "YZXX", "0001")],
)
def test_bit_zero_is_the_plus_eigenstate_and_the_first_qubit_is_leftmost(preparation, basis, outcome):
    qubits = len(basis)
    row, column = settings.preparation_labels(qubits).index(preparation), settings.basis_labels(qubits).index(basis)
    table = probabilities(*settings.ideal_spam(qubits))
    assert table[row, column, settings.outcome_labels(qubits).index(outcome)] == pytest.approx(1)


@given(rngs)
def test_spam_and_maps_may_come_in_batches(rng):
    rho, povm = (np.array([draw(rng, 4) for _ in range(3)]) for draw in (random_state, random_povm))
    ptm = kraus_to_ptm(np.array([random_kraus(rng, 4, 2) for _ in range(3)]))
    assert_allclose(probabilities(rho, povm, ptm)[2], probabilities(rho[2], povm[2], ptm[2]), atol=1e-14)
