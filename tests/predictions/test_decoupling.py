"""The choice of pulses against a search in independent simulators, and the Qiskit pass that plays it."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Operator
from qiskit.transpiler import PassManager, generate_preset_pass_manager

import qlt
from qlt.counts.sequences import PulseSequence
from qlt.predictions.trains import overlaps
from qlt.sources.lindbladian import LindbladianSimulator
from tests.predictions.models import PAIR, fitted_noisy, ibm_like_target, noisy_infidelity, remembering_fit

NOISE = [(0, 0.02, 0.05), (1, 0.004, 0.3)]
COUPLED = {**PAIR[0], "ZZ": 0.1}, PAIR[1]


def pulses_of(label, qubits=1):
    return [len(train) for train in PulseSequence.parse(label, qubits).trains]


@pytest.mark.slow
@pytest.mark.parametrize(("duration", "pulse_error"), [(5, 1e-4), (40, 1e-4), (40, 5e-3)])
def test_the_choice_is_near_the_best_and_gains_what_it_says(duration, pulse_error):
    choice = qlt.choose_sequence(fitted_noisy(1, 8), duration, pulse_error)
    true = noisy_infidelity(duration, *pulses_of(choice.sequence), pulse_error)
    assert true < 1.03 * min(noisy_infidelity(duration, n, pulse_error) for n in (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 64))
    assert choice.gain.value == pytest.approx(noisy_infidelity(duration, 0) / true, rel=0.06)


def test_no_pulse_is_played_where_none_helps_or_fits():
    assert qlt.choose_sequence(remembering_fit({}, {"-": 0.02, "Z": 0.01}), 10, 0).sequence == "free"
    slow = remembering_fit({"Z": 1}, {"-": 0.02}, pulse_length=0.6)
    assert [qlt.choose_sequence(slow, duration).sequence for duration in (1, 2)] == ["free", "echo"]
    with pytest.raises(qlt.QltError, match="do not fit"):
        qlt.error_budget(slow, 2, "xy4")


def test_pulses_that_turn_too_far_alternate_their_axes():
    fit = remembering_fit({}, {"-": 0.002}, [(0, 0.1, 0.5)])
    fit = replace(fit, dynamics=replace(fit.dynamics, pi_pulses=np.array([[0.05, 0]])))
    (train,) = PulseSequence.parse(qlt.choose_sequence(fit, 20).sequence, 1).trains
    assert len(train) > 8 and sum(axis == "Y" for axis, _ in train) == len(train) / 2


def test_a_pair_is_staggered_as_a_search_would_have_it():
    noise = [{"qubit": q, "rms": size**0.5 / (2 * np.pi), "correlation_time": 1 / rate} for q, size, rate in NOISE]
    jumps = [{"operator": label, "rate": rate} for label, rate in COUPLED[1].items()]
    devices = (
        LindbladianSimulator(2, hamiltonian=COUPLED[0], jumps=jumps, frequency_noise=noise),
        LindbladianSimulator(2),
    )
    real, ideal = (each.dynamics(np.random.default_rng(0)) for each in devices)

    def infidelity(label):
        sequence, times = PulseSequence.parse(label, 2), np.array([8.0])
        fidelity = np.vdot(real.under(sequence, times), ideal.under(sequence, times)) / 16
        return 1 - fidelity * (1 - 1e-3) ** sum(pulses_of(label, 2))

    choice = qlt.choose_sequence(remembering_fit(*COUPLED, NOISE), 8, 1e-3)
    searched = {pair: infidelity("cpmg{}/cpmg{}".format(*pair)) for pair in product(range(1, 6), repeat=2)}
    assert choice.infidelity.value == pytest.approx(infidelity(choice.sequence), rel=0.01)
    assert infidelity(choice.sequence) < 1.005 * min(searched.values()) < 0.5 * searched[2, 2]


@pytest.mark.parametrize("seed", range(3))
def test_the_overlap_of_any_two_waits_is_the_integral_of_their_signs(seed):
    rng, times = np.random.default_rng(seed), np.linspace(0, 1, 20001)
    waits = [np.sort(rng.random(count)) for count in (2, 3, 7, 4)]
    signs = np.array(
        [(-1.0) ** np.searchsorted(each, times) * ((each[0] < times) & (times < each[-1])) for each in waits]
    )
    np.testing.assert_allclose(overlaps(waits, waits[1:]), signs @ signs[1:].T / len(times), atol=5e-4)


def waiting_pair(first=9.6, second=9.6):
    circuit = QuantumCircuit(2)
    circuit.h([0, 1])
    circuit.delay(first, 0, unit="us")
    circuit.delay(second, 1, unit="us")
    circuit.h([0, 1])
    return circuit


@pytest.mark.slow
def test_the_pass_keeps_the_circuit_its_length_its_layout_and_the_machines_rules():
    target = ibm_like_target(4, pulse=64e-9, alignment=16)
    circuit = transpile(waiting_pair(second=6.4), target=target, initial_layout=[3, 1], optimization_level=0)
    padded = qlt.to_decoupling_pass(remembering_fit(*COUPLED, NOISE), target)(circuit)
    assert padded.layout == circuit.layout and Operator(padded) == Operator(circuit)
    assert padded.estimate_duration(target) == pytest.approx(circuit.estimate_duration(target))
    assert all(target.instruction_supported(each.name) for each in padded.data)
    assert all(each.params[0] % 16 == 0 for each in padded.data if each.name == "delay")
    assert {padded.find_bit(each.qubits[0]).index for each in padded.data if each.name == "x"} == {1, 3}


@pytest.mark.slow
@pytest.mark.parametrize("second", [9.6, 6.4])
def test_as_a_scheduling_stage_the_pass_undoes_noise_and_zz(second):
    fit, target, circuit = remembering_fit(COUPLED[0], {}, NOISE), ibm_like_target(2), waiting_pair(second=second)
    circuit.measure_all()
    manager = generate_preset_pass_manager(0, target=target, initial_layout=[1, 0])
    plain = manager.run(circuit)
    manager.scheduling = PassManager([qlt.to_decoupling_pass(fit, target)])
    padded = manager.run(circuit)
    assert len(padded.op_start_times) == len(padded.data)
    back = [qlt.simulate(fit, each, 64, target=target).get("00", 0) for each in (plain, padded)]
    assert back[0] < 40 and back[1] >= 62


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: qlt.choose_sequence(fit, 0), "above 0"),
        (lambda fit: qlt.choose_sequence(fit, 1, -0.1), "pulse_error"),
        (lambda fit: qlt.choose_sequence(fit, 1, qubits=[0]), "qubits"),
        (lambda fit: qlt.choose_sequence(replace(fit, time_unit="gates"), 1), "repeat a gate"),
        (lambda fit: qlt.to_decoupling_pass(fit, ibm_like_target(2))(waiting_pair()), "transpile it"),
        (lambda fit: qlt.to_decoupling_pass(fit, None), "target"),
        (lambda fit: qlt.to_decoupling_pass(fit, "ibm_fez"), "target"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(qlt.QltError, match=message):
        call(remembering_fit({"Z": 1}, {}))
