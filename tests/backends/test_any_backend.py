import io
import subprocess
import sys
from itertools import takewhile

import numpy as np
import pytest
import qutip
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, qpy
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, amplitude_damping_error
from qiskit_aer.primitives import SamplerV2

from qlt.errors import QltError
from qlt.notices import kinds
from qlt.sources.any_backend import counts_from_results, measure, tomography_circuits
from qlt.sources.circuits.design import CircuitDesign
from qlt.sources.circuits.jobs.results import outcome_counts
from qlt.sources.circuits.machines.qiskit_device import QiskitDevice
from tests.backends.reference import exact_tables, liouvillian, p_value, probabilities

FLIP_FIRST = probabilities(qutip.to_super(qutip.sigmax() & qutip.qeye(2)))


def flip_first():
    circuit = QuantumCircuit(2)
    circuit.x(0)
    return circuit


def ibm_like():
    return GenericBackendV2(4, basis_gates=["rz", "sx", "x", "id", "cx"], noise_info=False, dt=0.5e-9, seed=0)


@pytest.mark.filterwarnings("ignore:Qiskit backend .* has no QubitProperties")
@pytest.mark.parametrize(
    "make",
    [
        AerSimulator,
        ibm_like,
        lambda: SamplerV2(seed=1),
        lambda: BackendSamplerV2(backend=ibm_like(), options={"seed_simulator": 1}),
        lambda: StatevectorSampler(seed=np.random.default_rng(1)),
    ],
)
def test_backends_and_samplers_give_the_same_physics(make):
    counts = measure(make(), [0.1], [2, 0], shots=60, subset=70, calibration="none", circuit=flip_first())
    assert counts.times.tolist() == [0.1] and counts.time_unit == "us" and counts.shots.sum() == 60 * 70
    assert p_value(counts.table[0], FLIP_FIRST) > 1e-3


def test_circuits_obey_the_backend_s_gates_and_timing():
    backend = ibm_like()
    backend.target.pulse_alignment = 16
    for circuit in tomography_circuits([0.1], [3], backend=backend, calibration="none"):
        assert set(circuit.count_ops()) <= {"rz", "sx", "x", "id", "delay", "barrier", "measure"}
        (delay,) = circuit.get_instructions("delay")
        assert delay.operation.unit == "dt" and delay.params[0] % 16 == 0
        assert circuit.metadata["time_us"] == pytest.approx(delay.params[0] * 0.5e-3) != 0.1
    with pytest.raises(QltError, match="qubits 0 to 3"):
        tomography_circuits([0.1], [4], backend=backend)


def noisy_with_ecr():
    backend = GenericBackendV2(3, ["rz", "sx", "x", "id", "ecr"], coupling_map=[[1, 0], [1, 2]], dt=0.5e-9, seed=0)
    for qubit in backend.target.qubit_properties:
        qubit.t1, qubit.t2 = 20e-6, 15e-6
    return backend


@pytest.mark.parametrize("wait", ["delay", "padding"])
def test_a_noisy_simulated_backend_decays_during_either_wait(wait):
    counts = measure(noisy_with_ecr(), [8.0], [0], shots=400, calibration="none", wait=wait, step=2.0, auxiliary=2)
    expected = exact_tables(liouvillian([20], [15], [0]), [8.0], readout_error=0.003)
    assert p_value(counts.table, expected) > 1e-3 and counts.warnings == ()


def test_a_simulator_whose_noise_ignores_the_wait_says_so():
    noise, brief = NoiseModel(), {"shots": 1, "subset": 1, "calibration": "none", "step": 0.5}
    noise.add_all_qubit_readout_error([[0.9, 0.1], [0.1, 0.9]])
    for machine in (AerSimulator(noise_model=noise), SamplerV2(options={"backend_options": {"noise_model": noise}})):
        assert kinds(measure(machine, [1.0], [0], **brief, wait="padding").warnings) == ["no_idle_noise"]
    noise.add_all_qubit_quantum_error(amplitude_damping_error(0.1), "delay")
    for wait, expected in (("padding", []), ("delay", ["no_idle_noise"])):  # Each delay costs the same, however long.
        assert kinds(measure(AerSimulator(noise_model=noise), [1.0], [0], **brief, wait=wait).warnings) == expected


@pytest.mark.slow
def test_iqm_s_simulators_have_no_idle_noise():
    backend = pytest.importorskip("iqm.qiskit_iqm").IQMFakeAdonis()
    assert kinds(QiskitDevice(backend).warnings(CircuitDesign([0]))) == ["no_idle_noise"]


@pytest.mark.parametrize("name", ["cz", "cx"])
def test_a_cz_or_a_cx_against_the_direction_of_an_ecr(name):
    backend, gate = noisy_with_ecr(), QuantumCircuit(2)
    getattr(gate, name)(0, 1)
    design = {"wait": "circuit", "step": 0.5, "circuit": gate, "subset": 40, "calibration": "none"}
    circuits = tomography_circuits([0.5], [0, 1], backend=backend, **design)
    assert {tuple(map(c.qubits.index, step.qubits)) for c in circuits for step in c.get_instructions("ecr")} == {(1, 0)}
    counts = counts_from_results(circuits, AerSimulator().run(circuits, shots=100, seed_simulator=0).result())
    expected = qutip.gates.cnot() if name == "cx" else qutip.gates.csign()
    assert p_value(counts.table[0], probabilities(qutip.to_super(expected))) > 1e-3


@pytest.mark.filterwarnings("ignore:Qiskit backend .* has no QubitProperties")
@pytest.mark.parametrize("gates", [["rz", "sx", "id", "cx"], ["rz", "sx", "cx"]])
def test_without_an_x_gate_the_preparations_still_end_together(gates):
    backend = GenericBackendV2(2, gates, noise_info=False, seed=0)
    for circuit in tomography_circuits([0.1], [0, 1], backend=backend, calibration="none", subset=60):
        clock, ends = dict.fromkeys(circuit.qubits, 0), {}
        for step in takewhile(lambda step: step.name != "delay", circuit.data):
            now = max(clock[qubit] for qubit in step.qubits) + (step.name in ("sx", "id"))
            clock |= dict.fromkeys(step.qubits, now)
            ends |= dict.fromkeys(step.qubits * (step.name == "sx"), now)
        assert set(ends.values()) <= set(clock.values())


def test_a_lab_that_submits_by_itself():
    saved = io.BytesIO()
    qpy.dump(tomography_circuits([0.1], [1, 0], subset=70, calibration="none", circuit=flip_first()), saved)
    circuits = qpy.load(io.BytesIO(saved.getvalue()))
    halves = [
        AerSimulator().run(part, shots=60, seed_simulator=len(part)).result() for part in (circuits[:30], circuits[30:])
    ]
    counts = counts_from_results(circuits, halves)
    assert p_value(counts.table[0], FLIP_FIRST) > 1e-3
    assert counts_from_results(circuits, halves[::-1]) == counts
    assert counts_from_results(circuits, [*halves[0].get_counts(), *halves[1].get_counts()]) == counts
    sampled = SamplerV2(seed=2).run(circuits[::-1], shots=60).result()
    assert p_value(counts_from_results(circuits, sampled).table[0], FLIP_FIRST) > 1e-3


def test_results_that_do_not_fit_their_circuits_are_refused():
    circuits = tomography_circuits([0.1], [0], subset=2, calibration="none")
    strangers = AerSimulator().run(tomography_circuits([0.1], [1], subset=2, calibration="none"), shots=1).result()
    for given_circuits, results, message in [
        (circuits, [{"0": 1}], "2 circuits, but results for 1"),
        (circuits, [{"00": 1}] * 2, "extra register"),
        (circuits, [{"0": 0.5}] * 2, "whole number"),
        (circuits, strangers, "not among the circuits"),
        (circuits, "results.json", "expected Qiskit results"),
        ([QuantumCircuit(1)], [{"0": 1}], "lost its label"),
    ]:
        with pytest.raises(QltError, match=message):
            counts_from_results(given_circuits, results)
    with pytest.raises(QltError, match="backend"):
        measure("ibm_kyiv", [0.1])


@given(st.lists(st.sampled_from("01"), min_size=1, max_size=4))
def test_every_spelling_of_an_outcome_puts_bit_0_first(bits):
    value = sum(int(bit) << position for position, bit in enumerate(bits))
    for key in (value, hex(value), "".join(reversed(bits)), " ".join(reversed(bits))):
        assert outcome_counts({key: 3}, len(bits))[int("".join(bits), 2)] == 3


@pytest.mark.slow
def test_the_sources_load_without_qiskit():
    modules = ", ".join(f"qlt.sources.{name}" for name in ("aer", "any_backend", "helmi_twin", "iqm"))
    script = f"import sys, {modules}; sys.exit(bool({{'qiskit', 'iqm'}} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
