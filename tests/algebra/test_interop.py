import subprocess
import sys

import numpy as np
import pytest
import qutip
from hypothesis import given
from numpy.testing import assert_allclose
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, Operator, SuperOp
from scipy.linalg import expm

from qlt.algebra.channels import kraus_to_ptm, unitary_to_ptm
from qlt.algebra.ensembles import random_kraus
from qlt.algebra.interop import to_qiskit, to_qutip
from qlt.algebra.lindblad import generator_from_operators
from qlt.errors import QltError
from tests.algebra.draws import LOWER, SIGMAS, qubit_counts, qutip_liouvillian, random_lindbladian, rngs

ONE, X = SIGMAS[:2]


@given(rngs, qubit_counts)
def test_a_generator_becomes_qutips_own_liouvillian(rng, qubits):
    model = random_lindbladian(rng, qubits)
    converted, expected = to_qutip(generator_from_operators(*model)), qutip_liouvillian(*model)
    assert converted.dims == expected.dims
    assert_allclose(converted.full(), expected.full(), atol=1e-12)


def test_mesolve_decays_the_first_qubit():
    liouvillian = to_qutip(generator_from_operators(np.zeros((4, 4)), [(0.5, np.kron(LOWER, ONE))]))
    final = qutip.mesolve(liouvillian, qutip.basis([2, 2], [1, 1]).proj(), [0, 2]).final_state
    assert_allclose([final.ptrace(q)[1, 1] for q in (0, 1)], [np.exp(-1), 1], atol=1e-5)


def test_our_first_qubit_is_qiskits_qubit_zero():
    circuit = QuantumCircuit(3)
    circuit.s(0)
    circuit.cx(0, 1)
    circuit.h(2)
    controlled_x = np.kron(np.diag([1, 0]), ONE) + np.kron(np.diag([0, 1]), X)
    unitary = np.kron(controlled_x @ np.kron(np.diag([1, 1j]), ONE), np.array([[1, 1], [1, -1]]) / np.sqrt(2))
    assert SuperOp(to_qiskit(unitary_to_ptm(unitary))) == SuperOp(circuit)


def test_qiskit_decays_its_qubit_zero():
    generator = generator_from_operators(np.zeros((4, 4)), [(0.5, np.kron(LOWER, ONE))])
    converted = SuperOp(to_qiskit(generator))
    final = DensityMatrix.from_label("11").evolve(SuperOp(expm(2 * converted.data)))
    assert_allclose([final.probabilities([q])[1] for q in (0, 1)], [np.exp(-1), 1])


@given(rngs, qubit_counts)
def test_a_map_becomes_each_librarys_own_channel(rng, qubits):
    kraus = random_kraus(rng, 2**qubits, 2)
    ptm = kraus_to_ptm(kraus)
    in_qiskit = [SuperOp(Operator(operator).reverse_qargs()) for operator in kraus]
    assert SuperOp(to_qiskit(ptm)) == in_qiskit[0] + in_qiskit[1]
    in_qutip = qutip.kraus_to_super([qutip.Qobj(operator, dims=[[2] * qubits] * 2) for operator in kraus])
    assert_allclose(to_qutip(ptm).full(), in_qutip.full(), atol=1e-12)


@pytest.mark.parametrize("convert", [to_qutip, to_qiskit])
@pytest.mark.parametrize(
    ("ptm", "cause"),
    [
        (np.zeros((3, 4, 4)), r"one 4\^n × 4\^n matrix.*\(3, 4, 4\)"),
        (np.eye(8), r"\(8, 8\)"),
        (np.eye(1), r"\(1, 1\)"),
        (np.zeros((4, 16)), r"\(4, 16\)"),
        (None, "got NoneType"),
        (1j * np.eye(4), "real numbers"),
        (np.full((4, 4), "a"), "real numbers"),
        (np.full((4, 4), np.nan), "undetermined"),
    ],
)
def test_anything_but_one_finite_ptm_is_refused(convert, ptm, cause):
    with pytest.raises(QltError, match=cause):
        convert(ptm)


def test_a_missing_qutip_is_named_with_its_remedy(monkeypatch):
    monkeypatch.setitem(sys.modules, "qutip", None)
    with pytest.raises(QltError, match="pip install qutip"):
        to_qutip(np.eye(4))


def test_importing_the_converters_loads_neither_library():
    script = "import sys, qlt.algebra.interop; print({'qiskit', 'qutip'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "set()\n"
