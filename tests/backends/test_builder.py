import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator, Pauli, Statevector
from scipy.stats import kruskal

from qlt.errors import QltError
from qlt.sources.aer import AerSource
from qlt.sources.any_backend import tomography_circuits
from qlt.sources.base import Plan
from qlt.sources.circuits.design import realise_times
from qlt.sources.circuits.native import native_gates, read_qasm, rotation_gates
from qlt.sources.grids import TimeGrid
from qlt.sources.helmi_twin import HelmiTwin
from qlt.sources.iqm import IqmSource
from tests.backends.reference import plan

HEADER = 'OPENQASM 2.0;\ninclude "qelib1.inc";\n'
GATE_SETS = [{"r", "cz"}, {"rz", "sx", "x", "id", "cz"}, {"rz", "sx", "cx"}, {"rz", "sx", "x", "ecr"}]


def rebuild(placed, qubits):
    circuit = QuantumCircuit(qubits)
    for gate, targets in placed:
        circuit.append(gate, targets)
    return circuit


def steps(circuit):
    return [(step.name, *(circuit.find_bit(qubit).index for qubit in step.qubits)) for step in circuit.data]


def first_at(time, circuits):
    return next(circuit for circuit in circuits if circuit.metadata["time_us"] == time)


def test_each_preparation_is_its_eigenstate_during_the_wait():
    for circuit in tomography_circuits([0.5], [2, 0], calibration="none", subset=60):
        state = Statevector(rebuild([(step.operation, [i // 2]) for i, step in enumerate(circuit.data[:4])], 2))
        assert steps(circuit)[:5] == [("r", 2), ("r", 2), ("r", 0), ("r", 0), ("barrier", 2, 0)]
        label = circuit.metadata["prep"]
        for qubit in range(2):
            expectation = state.expectation_value(Pauli(label[2 * qubit]), [qubit])
            assert expectation == pytest.approx(float(label[2 * qubit + 1] + "1"))


def test_the_three_waits():
    gate = QuantumCircuit(2)
    gate.x(1)
    delay = first_at(0.24, tomography_circuits([0.24], [3, 1], circuit=gate))
    padding = first_at(0.24, tomography_circuits([0.24], [3, 1], wait="padding", step=0.12))
    repeated = first_at(0.24, tomography_circuits([0.24], [3, 1], wait="circuit", step=0.08, circuit=gate))
    assert steps(delay)[5:-5] == [("r", 1), ("barrier", 3, 1), ("delay", 3), ("delay", 1), ("barrier", 3, 1)]
    assert steps(padding)[5:-5] == [("r", 4), ("barrier", 3, 1, 4)] * 2
    assert steps(repeated)[5:-5] == [("r", 1), ("barrier", 3, 1)] * 3


def test_calibration_has_neither_the_wait_nor_the_studied_circuit():
    gate = QuantumCircuit(1)
    gate.h(0)
    circuit = first_at(None, tomography_circuits([1.0], [0], circuit=gate))
    assert [name for name, _ in steps(circuit)] == ["r", "r", "barrier", "r", "barrier", "measure"]


@pytest.mark.slow
def test_the_order_mixes_times_and_calibration_and_follows_the_seed():
    labels, again, other = (
        [circuit.name.split("_", 2)[2] for circuit in tomography_circuits([0.1, 0.2, 0.3], seed=seed)]
        for seed in (1, 1, 2)
    )
    assert labels == again != other
    assert len(set(labels)) == 4 * 324 and set(labels) == set(other)
    positions = [
        [i for i, name in enumerate(labels) if name.startswith(time)] for time in ("spam", "0.1", "0.2", "0.3")
    ]
    assert kruskal(*positions).pvalue > 1e-3


@given(st.sampled_from([0, np.pi, np.pi / 2, -np.pi / 2]) | st.floats(-7, 7), st.floats(-7, 7))
def test_a_rotation_from_virtual_z_gates_is_exact(theta, phi):
    expected = QuantumCircuit(1)
    expected.r(theta, phi, 0)
    for gates in GATE_SETS:
        pulses = rotation_gates(theta, phi, gates)
        assert {pulse.name for pulse in pulses} <= gates
        assert Operator(rebuild([(pulse, [0]) for pulse in pulses], 1)).equiv(Operator(expected), atol=1e-7)


@pytest.mark.parametrize("phi", [0, np.pi / 2, 1.0])
@pytest.mark.parametrize("theta", [np.pi, np.pi / 2, -np.pi / 2])
def test_preparations_leave_no_virtual_rotation_behind(theta, phi):
    assert sum(gate.params[0] for gate in rotation_gates(theta, phi, GATE_SETS[1]) if gate.name == "rz") == 0


@pytest.mark.slow
@given(st.integers(0, 10**6), st.sampled_from(GATE_SETS))
def test_native_gates_keep_the_unitary_and_the_direction_of_each_coupler(seed, gates):
    circuit = random_circuit(3, 2, seed=seed)
    native = rebuild(native_gates(circuit, gates, lambda _, pair: pair[0] < pair[1]), 3)
    assert all(qubits == sorted(qubits) for _, *qubits in steps(native))
    assert set(native.count_ops()) <= gates
    assert Operator(native).equiv(Operator(circuit), atol=1e-7)


@pytest.mark.parametrize("gates", GATE_SETS)
@pytest.mark.parametrize("name", ["cz", "cx", "ecr"])
@pytest.mark.parametrize("pair", [(0, 1), (1, 0)])
def test_an_entangling_gate_takes_one_native_one_in_either_direction(gates, name, pair):
    circuit = QuantumCircuit(2)
    getattr(circuit, name)(*pair)
    native = rebuild(native_gates(circuit, gates, lambda _, qubits: qubits == (0, 1)), 2)
    assert [qubits for _, *qubits in steps(native) if len(qubits) == 2] == [[0, 1]]
    assert set(native.count_ops()) <= gates and Operator(native).equiv(Operator(circuit))


def test_gates_that_cancel_or_do_nothing_are_still_played(tmp_path):
    (tmp_path / "echo.qasm").write_text(HEADER + "qreg q[1];\ngate echo a { x a; id a; x a; }\necho q[0];")
    angles = [gate.params[0] for gate, _ in native_gates(read_qasm(tmp_path / "echo.qasm"), {"r", "cz"})]
    assert angles == pytest.approx([np.pi, 0, np.pi])


def test_openqasm_3(tmp_path):
    (tmp_path / "a.qasm").write_text('OPENQASM 3.0;\ninclude "stdgates.inc";\nqubit[2] q;\nh q[1];\ncz q[0], q[1];')
    assert steps(read_qasm(tmp_path / "a.qasm")) == [("h", 1), ("cz", 0, 1)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "cannot be read: No such file"),
        ("time,prep", "cannot be read as OpenQASM"),
        (HEADER + "qreg q[3]; x q[2];", "3 qubits, more than"),
        (HEADER + "qreg q[1]; creg c[1]; measure q -> c;", "it has measure"),
        (HEADER + "qreg q[1];", "no gate"),
        (HEADER + "qreg q[1]; opaque mystery a; mystery q[0];", "mystery cannot be made"),
    ],
)
def test_a_bad_circuit_file_is_named(tmp_path, text, message):
    if text is not None:
        (tmp_path / "gate.qasm").write_text(text)
    with pytest.raises(QltError, match=message):
        IqmSource(circuit=str(tmp_path / "gate.qasm")).dry_run(plan([0.12]))


@given(st.floats(1, 50), st.floats(0.2, 1), st.sampled_from([0.001, 0.008, 0.12, 2 / 9000]))
def test_rounded_times_are_whole_ticks_and_stay_symmetric(centre, dt, tick):
    times, centres, shift = realise_times(TimeGrid([centre], dt=[dt]), tick)
    assert times / tick == pytest.approx(np.rint(times / tick), abs=1e-5)
    assert centres == (times[1],) and times[1] - times[0] == pytest.approx(times[2] - times[1])
    assert abs(times - [centre - dt, centre, centre + dt]).max() == pytest.approx(shift, abs=1e-9)
    assert shift <= tick + 1e-9


@pytest.mark.parametrize("grid", [TimeGrid([0.36, 0.4]), TimeGrid([1.2], dt=[0.05]), TimeGrid([0.6, 0.85], dt=[0.12])])
def test_times_that_round_together_are_an_error(grid):
    with pytest.raises(QltError, match="both round to"):
        HelmiTwin().dry_run(Plan(grid, 10))


def test_stencils_may_share_a_time():
    assert realise_times(TimeGrid([0.1, 0.3], dt=[0.1]), 0.001)[0].tolist() == [0, 0.1, 0.2, 0.3, 0.4]


def test_a_dry_run_counts_the_paper_s_experiment_without_a_server():
    text = IqmSource(wait="padding").dry_run(Plan(TimeGrid([0.36, 1.2, 2.4], dt=[0.12, 0.24]), 1024))
    circuits = 16 * 18**2
    minutes = 1024 * (circuits * 400 + 18**2 * 5 * (0.36 + 1.2 + 2.4)) / 60e6
    for expected in (
        f"circuits      {circuits},",
        "jobs          52 ",
        f"{1024 * circuits} in all",
        f"{minutes:.0f} min",
    ):
        assert expected in text


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: AerSource(qubits=[0, 0]), "distinct"),
        (lambda: AerSource(qubits=[-1]), "each of qubits"),
        (lambda: AerSource(qubits=[]), "number of qubits"),
        (lambda: AerSource(qubits=[0, 1, 2, 3, 4]), "too many"),
        (lambda: AerSource(qubits=[0, 7]), "t1 has 5 entries"),
        (lambda: AerSource(t1=[5.0, 30.0]), "qubit 0 has t1 = 5 and t2 = 18"),
        (lambda: AerSource(t1=[0.0]), "t1 of qubit 0"),
        (lambda: AerSource(circuits_per_job=0), "circuits_per_job"),
        (lambda: tomography_circuits([1.0], pases=2), "no keyword pases"),
        (lambda: AerSource(passes=0), "passes"),
        (lambda: IqmSource().dry_run(plan([0.008])), "lengthen a wait of 0.008"),
        (lambda: AerSource(wait="circuit"), "OpenQASM"),
        (lambda: AerSource().dry_run(plan([1.0], shots=None)), "number of shots"),
        (lambda: IqmSource(wait="padding", auxiliary=1), "auxiliary"),
        (lambda: HelmiTwin(qubits=[5]), "0 to 4"),
        (lambda: HelmiTwin(auxiliary=5).dry_run(plan([1.2])), "auxiliary asks for 5"),
        (lambda: HelmiTwin().dry_run(plan([1e6])), "limit is"),
        (lambda: tomography_circuits([1.0], wait="padding"), "needs step"),
    ],
)
def test_impossible_settings_are_named(make, message):
    with pytest.raises(QltError, match=message):
        make()
