"""Each export against QuTiP, with the true device, on circuits that no fit has seen."""

from dataclasses import replace

import numpy as np
import pytest
import qutip
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.quantum_info import Chi, Operator, SuperOp
from qiskit.transpiler import PassManager, generate_preset_pass_manager
from scipy.linalg import expm
from scipy.stats import chisquare

import qlt
from qlt.device.results import Drift
from qlt.estimates import Estimate
from tests.predictions.models import (
    PAIR,
    RELEASED_RUN,
    SIMULATOR,
    exact_fit,
    final_state,
    fitted_pair,
    ibm_like_target,
    remembering_fit,
    true_map,
    true_state,
)
from tests.predictions.warned import warns


def echo():
    circuit = QuantumCircuit(2)
    circuit.h([0, 1])
    circuit.delay(7, unit="us")
    circuit.x([0, 1])
    circuit.delay(7, unit="us")
    circuit.sx(0)
    circuit.h(1)
    return circuit, [{0: "h", 1: "h"}, 7, {0: "x", 1: "x"}, 7, {0: "sx", 1: "h"}]


def bell_pair():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.delay(16, unit="us")
    circuit.h([0, 1])
    return circuit, [{0: "h"}, {(0, 1): "cx"}, 16, {0: "h", 1: "h"}]


@pytest.mark.slow
@pytest.mark.parametrize("experiment", [echo, bell_pair])
def test_a_fit_predicts_new_circuits_within_shot_noise(experiment):
    (circuit, steps), shots = experiment(), 8192
    circuit.measure_all()
    counts = SIMULATOR.run(qlt.to_aer_pass(fitted_pair())(circuit), shots=shots, seed_simulator=0).result().get_counts()
    observed = [counts[bits[::-1]] for bits in ("00", "01", "10", "11")]
    assert chisquare(observed, shots * true_state(PAIR, steps).diagonal().real).pvalue > 0.01
    slightly_off = {label: 1.2 * value for label, value in PAIR[0].items()}, PAIR[1]
    assert chisquare(observed, shots * true_state(slightly_off, steps).diagonal().real).pvalue < 1e-6


def test_delays_that_overlap_in_part_are_coupled_throughout():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.delay(10, 0, unit="us")
    circuit.delay(3000, 1, unit="ns")
    circuit.sx(1)
    circuit.delay(2000, 1)
    circuit.x(1)
    state = final_state(qlt.to_aer_pass(exact_fit(*PAIR), dt=2e-9), circuit)
    np.testing.assert_allclose(state, true_state(PAIR, [{0: "h"}, 3, {1: "sx"}, 4, {1: "x"}, 3]), atol=1e-9)


def test_the_model_goes_on_the_qubits_that_are_named():
    circuit = QuantumCircuit(3)
    circuit.h([0, 1, 2])
    circuit.delay(5, 1, unit="us")
    with warns("unmodelled_qubits", "qubits [1]"):
        noisy = qlt.to_aer_pass(exact_fit(*PAIR), qubits=[2, 0])(circuit)
    assert [(each.params, each.qubits) for each in noisy.data if each.name == "delay"] == [([5], (circuit.qubits[1],))]
    noisy.save_density_matrix()
    state = final_state(None, noisy)
    placed = [{f"{label[1]}I{label[0]}": value for label, value in terms.items()} for terms in PAIR]
    np.testing.assert_allclose(state, true_state(placed, [dict.fromkeys(range(3), "h"), 5]), atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("as_stage", [False, True])
def test_the_noise_follows_the_layout_and_leaves_it_on_the_circuit(as_stage):
    (circuit, steps), target = echo(), ibm_like_target(6, pulse=0.0)
    noise = qlt.to_aer_pass(exact_fit(*PAIR), target=target)
    manager = generate_preset_pass_manager(0, target=target, initial_layout=[5, 2], scheduling_method="alap")
    if as_stage:
        manager.scheduling += PassManager([noise])
    noisy = manager.run(circuit) if as_stage else noise(manager.run(circuit))
    assert noisy.layout.final_index_layout() == [5, 2]
    noisy.save_density_matrix([5, 2])
    np.testing.assert_allclose(final_state(None, noisy), true_state(PAIR, steps), atol=1e-9)


@pytest.mark.slow
def test_a_pass_manager_that_hides_the_layout_never_gets_the_noise_on_other_wires():
    target = ibm_like_target(6)
    pair = transpile(echo()[0], target=target, initial_layout=[5, 2])
    with pytest.raises(qlt.QltError, match=r"qubits \[2, 5\]"):
        PassManager([qlt.to_aer_pass(exact_fit(*PAIR), target=target)]).run(pair)
    lone = QuantumCircuit(6)
    lone.x(4)
    lone.delay(3, 4, unit="us")
    noisy = PassManager([qlt.to_aer_pass(exact_fit({}, {"-": 0.1}))]).run(lone)
    noisy.save_density_matrix([4])
    assert final_state(None, noisy)[1, 1] == pytest.approx(np.exp(-0.3))


@pytest.mark.slow
def test_gates_take_the_targets_time_or_a_warning_says_that_they_do_not():
    circuit, fit, target = QuantumCircuit(1), exact_fit({}, {"Z": 0.05}), ibm_like_target(1)
    circuit.h(0)
    for _ in range(64):
        circuit.x(0)
        circuit.delay(96, unit="ns")
    state = final_state(qlt.to_aer_pass(fit, target=target), transpile(circuit, target=target, optimization_level=0))
    assert 2 * state[0, 1] == pytest.approx(np.exp(-0.1 * 64 * 0.156))
    with warns("untimed_gates", "65"):
        qlt.to_aer_pass(fit)(circuit)


def test_a_gate_that_waits_for_a_measurement_comes_after_it():
    circuit = QuantumCircuit(2, 2)
    circuit.delay(40, 0, unit="us")
    circuit.measure(0, 0)
    with circuit.if_test((0, 0)):
        circuit.x(1)
    circuit.measure(1, 1)
    noisy = qlt.to_aer_pass(exact_fit({}, {"I-": 1.0}))(circuit)
    assert SIMULATOR.run(noisy, shots=20).result().get_counts() == {"10": 20}


def test_the_pauli_channel_is_qiskits_twirl():
    channel, chi = qlt.to_pauli_channel(exact_fit(*PAIR), 6), Chi(SuperOp(true_map(*PAIR, 6))).data
    assert list(channel)[:5] == ["II", "IX", "IY", "IZ", "XI"] and channel["XI"] > channel["IX"]
    np.testing.assert_allclose(list(channel.values()), chi.diagonal().real / 4, atol=1e-12)


def test_the_pauli_channel_is_that_of_the_real_sequence():
    fit = remembering_fit({"Z": 0.3}, {"Z": 0.01}, [(0, 0.02, 0)], [(0, 0.1, 0, 0, 0)])
    coherences = {"free": np.exp(-0.1 - 0.25) * np.cos(3) * np.cos(1), "Y@0.5": np.exp(-0.1), "xy4": np.exp(-0.1)}
    for sequence, coherence in coherences.items():
        expected = {"I": (1 + coherence) / 2, "X": 0, "Y": 0, "Z": (1 - coherence) / 2}
        assert qlt.to_pauli_channel(fit, 5, sequence=sequence) == pytest.approx(expected, abs=1e-8)


def test_qiskits_errors_get_their_own_order_and_rates():
    """Pauli jumps are their own twirl, and their rates are those of the Pauli-Lindblad form."""
    jumps = {"XI": 0.03, "IZ": 0.002, "YZ": 0.01}
    channel = qlt.to_pauli_channel(exact_fit({}, jumps), 4)
    assert {label: rate / 4 for label, rate in channel.rates().items() if rate > 1e-8} == pytest.approx(jumps)
    for error in (channel.to_aer(), channel.to_pauli_lindblad()):
        circuit = QuantumCircuit(2)
        circuit.h(1)
        circuit.append(error, [0, 1])
        circuit.save_density_matrix()
        np.testing.assert_allclose(final_state(None, circuit), true_state(({}, jumps), [{1: "h"}, 4]), atol=1e-7)


def test_a_channel_without_positive_rates_says_so():
    with warns("negative_pauli_rates"):
        qlt.to_pauli_channel(exact_fit({"X": 0.2, "Z": 0.2}, {}), 1).rates()
    with pytest.raises(qlt.QltError, match="too large"):
        qlt.to_pauli_channel(exact_fit({"X": 1.2}, {}), 1).to_pauli_lindblad()


@pytest.mark.parametrize("jumps", [{"X": 0.1}, {"XI": 0.1, "ZY": 0.02}, {"XII": 0.1, "ZYI": 0.02, "IXX": 0.2}])
def test_stim_flips_the_qubits_that_the_device_does(jumps):
    stim, targets = pytest.importorskip("stim"), [4, 0, 2][: len(next(iter(jumps)))]
    line = qlt.to_pauli_channel(exact_fit({}, jumps), 2).to_stim(targets)
    shots = stim.Circuit(f"{line}\nM {' '.join(map(str, targets))}").compile_sampler(seed=0).sample(100_000)
    seen = np.bincount(shots @ 2 ** np.arange(len(targets))[::-1], minlength=2 ** len(targets)) / len(shots)
    np.testing.assert_allclose(seen, true_state(({}, jumps), [2]).diagonal().real, atol=0.005)


def test_the_pauli_channel_of_a_gate_follows_the_gate():
    device = {"X": np.pi / 4 + 0.01}, {"-": 0.01, "Z": 0.02}
    undone = SuperOp(Operator(expm(0.25j * np.pi * qutip.sigmax().full()))) & SuperOp(true_map(*device, 1))
    channel = qlt.to_pauli_channel(exact_fit(*device, "gates"), 1)
    np.testing.assert_allclose(list(channel.values()), Chi(undone).data.diagonal().real / 2, atol=1e-12)


def test_qutip_evolves_the_operators_as_the_device_does():
    hamiltonian, collapse = qlt.to_qutip_operators(exact_fit(*PAIR))
    assert len(collapse) == len(PAIR[1]) and hamiltonian.dims == [[2, 2], [2, 2]]
    np.testing.assert_allclose(
        (qutip.liouvillian(hamiltonian, collapse) * 4).expm().full(), true_map(*PAIR, 4), atol=1e-9
    )


def test_a_run_of_the_release_is_exported():
    generator = qlt.load_analysis(RELEASED_RUN).markovian_fit.generator
    assert qutip.liouvillian(*qlt.to_qutip_operators(str(RELEASED_RUN))) == qlt.to_qutip(generator)
    circuit = QuantumCircuit(1)
    circuit.delay(500, unit="ns")
    state = final_state(qlt.to_aer_pass(RELEASED_RUN, time_unit="us"), circuit)
    assert state[0, 0] - state[1, 1] == pytest.approx(expm(generator / 2)[3] @ [1, 0, 0, 1])


@pytest.mark.parametrize("export", [qlt.to_aer_pass, qlt.to_qutip_operators, lambda fit: qlt.to_pauli_channel(fit, 1)])
def test_what_is_left_out_is_said_and_what_is_open_is_refused(export):
    run = replace(qlt.load_analysis(RELEASED_RUN), time_unit="us")
    with warns("unexplained_memory"):
        export(replace(run, verdict=replace(run.verdict, result="non_markovian")))
    with warns("drift"):
        export(replace(run, drift=Drift("detected")))
    with pytest.raises(qlt.QltError, match="leave open the ZZ coupling of qubits 1 and 2"):
        export(replace(exact_fit(*PAIR), couplings=Estimate.bare(np.array([np.nan]))))


def waiting(*arguments, width=2, **options):
    circuit = QuantumCircuit(width)
    circuit.delay(*arguments, **options)
    return circuit


def nested():
    circuit = QuantumCircuit(2)
    circuit.append(waiting(1, unit="us"), [0, 1])
    return circuit


@pytest.mark.parametrize(
    ("unit", "options", "circuit", "message"),
    [
        (None, {}, None, "no time unit"),
        ("gates", {}, None, "repeat a gate"),
        ("us", {"time_unit": "ns"}, None, "time_unit"),
        ("us", {"qubits": [1, 1]}, None, "different"),
        ("us", {"qubits": [1]}, None, "each of the 2"),
        ("us", {}, waiting(100), "counted in dt"),
        ("us", {}, waiting(Parameter("t"), unit="us"), "give it a value"),
        ("us", {}, waiting(1, unit="us", width=1), "has only 1"),
        ("us", {}, nested(), "holds a delay"),
    ],
)
def test_a_delay_is_never_guessed_at(unit, options, circuit, message):
    with pytest.raises(qlt.QltError, match=message):
        qlt.to_aer_pass(exact_fit(*PAIR, unit), **options)(circuit)
