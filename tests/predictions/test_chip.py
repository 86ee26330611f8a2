"""A line of three qubits, q1, q3 and q4, whose two pairs were each measured with the third qubit in |0⟩."""

from dataclasses import replace

import numpy as np
import pytest
import qutip
from qiskit import QuantumCircuit, transpile
from scipy.stats import chisquare

import qlt
from qlt.counts.sequences import PulseSequence
from qlt.estimates import Estimate, normal_estimate
from qlt.inference.chip.combine import combine
from qlt.pipeline.runs.storage import Models, save
from qlt.predictions.trains import overlap
from tests.pipeline.helpers import BARE, as_a_user
from tests.predictions.models import (
    RELEASED_RUN,
    exact_fit,
    final_state,
    ibm_like_target,
    remembering_fit,
    true_map,
    true_state,
)
from tests.predictions.warned import warns

LINE = (
    {"ZII": 0.07, "IZI": -0.04, "IIZ": 0.02, "ZZI": 0.09, "IZZ": -0.05},
    {"-II": 0.03, "I-I": 0.02, "II-": 0.01, "I+I": 0.002, "ZII": 0.004, "IZI": 0.01, "IIZ": 0.007},
)


def pair_of(first, second):
    (resting,), hamiltonian = {0, 1, 2} - {first, second}, {}
    for label, value in LINE[0].items():
        hamiltonian[own] = hamiltonian.get(own := label[first] + label[second], 0) + value
    del hamiltonian["II"]
    return hamiltonian, {label[first] + label[second]: rate for label, rate in LINE[1].items() if label[resting] == "I"}


def with_intervals(fit):
    t1, t2 = (normal_estimate(each.value, each.value / 100) for each in (fit.t1, fit.t2))
    return replace(fit, t1=t1, t2=t2)


@pytest.fixture(scope="module")
def chip():
    run = replace(qlt.load_analysis(RELEASED_RUN), time_unit="us", qubits=2)
    patches = {"q1-q3": pair_of(0, 1), "q4-q3": pair_of(2, 1)}
    return combine(
        {name: replace(run, markovian_fit=with_intervals(exact_fit(*pair))) for name, pair in patches.items()}
    )


def test_the_pairs_predict_a_circuit_on_all_three(chip):
    circuit = QuantumCircuit(3)
    circuit.h([0, 1, 2])
    circuit.delay(4, 1, unit="us")
    circuit.x(1)
    circuit.delay(13, 0, unit="us")
    state = final_state(qlt.to_aer_pass(chip, qubits=[1, 3, 4]), circuit)
    np.testing.assert_allclose(state, true_state(LINE, [dict.fromkeys(range(3), "h"), 4, {1: "x"}, 9]), atol=1e-4)


def test_a_circuit_counts_physical_qubits_and_idle_neighbours_rest(chip):
    circuit = QuantumCircuit(5)
    circuit.h(3)
    circuit.delay(6, unit="us")
    noisy = qlt.to_aer_pass(chip)(circuit)
    assert {noisy.find_bit(qubit).index for each in noisy.data for qubit in each.qubits} == {3}
    noisy.save_density_matrix([3])
    whole = qutip.Qobj(true_state(LINE, [{1: "h"}, 6]), dims=[[2] * 3] * 2)
    np.testing.assert_allclose(final_state(None, noisy), whole.ptrace(1).full(), atol=1e-9)
    circuit.x(2)
    with pytest.raises(qlt.QltError, match=r"nothing on the circuit's qubits \[2\]"):
        qlt.to_aer_pass(chip)(circuit)


def test_a_stored_chip_gives_operators_and_channels_in_the_order_asked_for(chip, tmp_path):
    save(Models(chip), tmp_path / "models.npz")
    np.testing.assert_allclose(
        qutip.liouvillian(*qlt.to_qutip_operators(tmp_path)).expm().full(), true_map(*LINE, 1), atol=1e-9
    )
    assert qlt.to_pauli_channel(chip, 3, qubits=[3, 1]) == pytest.approx(
        qlt.to_pauli_channel(exact_fit(*pair_of(1, 0)), 3)
    )


def test_memory_and_open_numbers_concern_only_their_own_qubits(chip):
    blind = replace(chip.qubits["q4"], t1=Estimate.bare(np.array(np.nan)))
    flawed = replace(chip, qubits={**chip.qubits, "q4": blind}, verdict=replace(chip.verdict, patches=("q1-q3",)))
    with warns("not_modelled", "memory", "q1-q3"):
        qlt.to_pauli_channel(flawed, 1, qubits=[1])
    with pytest.raises(qlt.QltError, match="leave open T1 of q4"):
        qlt.to_pauli_channel(flawed, 1)
    with pytest.raises(qlt.QltError, match="one patch"):
        qlt.error_budget(chip, 1)


@pytest.mark.slow
def test_a_patch_remembers_its_physical_qubits(chip):
    circuit, noise = QuantumCircuit(2), qlt.to_aer_pass(chip.patches["q4-q3"])
    circuit.h([0, 1])
    circuit.delay(6, unit="us")
    expected, target = true_state(pair_of(2, 1), [{0: "h", 1: "h"}, 6]), ibm_like_target(5)
    np.testing.assert_allclose(final_state(noise, circuit), expected, atol=1e-9)
    noisy = qlt.to_aer_pass(chip.patches["q4-q3"], target=target)(
        transpile(circuit, target=target, initial_layout=[3, 4])
    )
    noisy.save_density_matrix([4, 3])
    np.testing.assert_allclose(final_state(None, noisy), expected, atol=1e-9)
    with pytest.raises(qlt.QltError, match=r"measured on the qubits \[4, 3\]"):
        qlt.to_aer_pass(chip.patches["q4-q3"], target=target)(transpile(circuit, target=target, initial_layout=[0, 1]))


@pytest.fixture(scope="module")
def remembering(chip):
    """q3 also has a parity splitting, which one of its patches found."""
    fit = with_intervals(remembering_fit(*pair_of(2, 1), systems=[(1, 0.15, 0, 0, 0)]))
    return combine({**chip.patches, "q4-q3": replace(chip.patches["q4-q3"], markovian_fit=fit)})


WITH_PARITY = [({**LINE[0], "IZI": LINE[0]["IZI"] + shift}, LINE[1]) for shift in (0.15, -0.15)]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_chip_is_simulated_and_twirled_with_its_memory(remembering):
    circuit = QuantumCircuit(3)
    circuit.h([0, 1, 2])
    circuit.delay(2, unit="us")
    circuit.x(1)
    circuit.delay(5, unit="us")
    circuit.h([0, 1, 2])
    circuit.measure_all()
    counts, turn = qlt.simulate(remembering, circuit, 512, qubits=[1, 3, 4]), dict.fromkeys(range(3), "h")
    chances = np.mean([true_state(each, [turn, 2, {1: "x"}, 5, turn]).diagonal().real for each in WITH_PARITY], axis=0)
    assert chisquare([counts.get(f"{k:03b}"[::-1], 0) for k in range(8)], 512 * chances).pvalue > 1e-3
    fidelity = np.mean([np.trace(true_map(*each, 3)).real / 64 for each in WITH_PARITY])
    assert qlt.to_pauli_channel(remembering, 3)["III"] == pytest.approx(fidelity)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_chips_neighbours_are_staggered(remembering):
    choice = qlt.choose_sequence(remembering, 5)
    first, middle, last = PulseSequence.parse(choice.sequence, 3).trains
    assert list(choice.by_qubit) == [1, 3, 4] and first and last
    assert [overlap(middle, each) for each in (first, last, ())] == pytest.approx([0, 0, 0], abs=1e-12)
    left = qlt.to_pauli_channel(remembering, 5, sequence=choice.sequence)["III"]
    assert choice.infidelity.value == pytest.approx(1 - left ** (1 / 3), rel=0.01)
    assert choice.free.value == pytest.approx(1 - qlt.to_pauli_channel(remembering, 5)["III"] ** (1 / 3), rel=0.05)


@pytest.mark.slow
def test_a_run_keeps_the_physical_qubits_that_it_was_given(tmp_path, monkeypatch):
    with as_a_user(tmp_path, monkeypatch) as run:
        run("source=aer", "source.qubits=[3]", "grid.times=[2,9,20]", "grid.dt=[]", *BARE, "output_dir=run")
    circuit = QuantumCircuit(5)
    circuit.x([0, 3])
    circuit.delay(1, 3, unit="us")
    noisy = qlt.to_aer_pass(tmp_path / "run")(circuit)
    assert [each.qubits for each in noisy.data if each.name == "kraus"] == [(circuit.qubits[3],)]
