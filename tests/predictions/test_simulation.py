"""``qlt.simulate`` against closed forms, and against QuTiP with the hidden systems written out."""

from dataclasses import replace

import numpy as np
import pytest
import qutip
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from scipy.stats import chisquare

import qlt
from qlt.device.model.spectrum import LORENTZIAN
from tests.predictions.models import NOISY, PAIR, exact_fit, fitted_noisy, remembering_fit, true_state
from tests.predictions.warned import warns

SHOTS = 4000


def agrees(counts, chances):
    """``chances`` have the first qubit leftmost."""
    bits = [f"{k:0{len(chances).bit_length() - 1}b}"[::-1] for k in range(len(chances))]
    return chisquare([counts.get(each, 0) for each in bits], SHOTS * np.asarray(chances)).pvalue > 1e-3


def circuit_of(steps, qubits):
    circuit = QuantumCircuit(qubits)
    for step in steps:
        if isinstance(step, dict):
            for on, name in step.items():
                getattr(circuit, name)(*np.atleast_1d(on).tolist())
        else:
            circuit.delay(step, unit="us")
    circuit.measure_all()
    return circuit


@pytest.mark.slow
def test_an_echo_undoes_the_fitted_noise_as_it_does_the_true_one():
    counts = qlt.simulate(fitted_noisy(1, 8), circuit_of([{0: "h"}, 10, {0: "x"}, 10, {0: "h"}], 1), SHOTS)
    assert sum(counts.values()) == SHOTS and agrees(counts, (1 + np.array([1, -1]) * NOISY.envelope(20, 1)) / 2)


@pytest.mark.slow
def test_a_decoupled_bell_pair_meets_a_switching_spectator_as_in_qutip():
    hidden = [{label + "I": value for label, value in terms.items()} for terms in PAIR]
    hidden = {**hidden[0], "IZZ": 0.2}, {**hidden[1], "II-": 0.05, "II+": 0.02}
    steps = [{0: "h"}, {(0, 1): "cx"}, 2, {0: "x"}, 3, {1: "y"}, 1, {0: "x", 1: "t"}, 2, {1: "sx"}, 3, {0: "h", 1: "h"}]
    starts = [true_state(hidden, first + steps).diagonal().real.reshape(4, 2).sum(1) for first in ([], [{2: "x"}])]
    fit = remembering_fit(*PAIR, systems=[(1, 0.2, 0.6, 0.05, 0.02)])
    counts = qlt.simulate(fit, circuit_of(steps, 2), SHOTS, seed=3)
    assert agrees(counts, 0.8 * starts[0] + 0.2 * starts[1]) and not agrees(counts, 0.2 * starts[0] + 0.8 * starts[1])


@pytest.mark.slow
def test_a_lorentzian_line_decays_exponentially_and_an_echo_undoes_it():
    fit = remembering_fit({"Z": 0.0}, {"-": 0.0}, [(0, 0.05, LORENTZIAN)])
    for waits, left in (([20], np.exp(-1)), ([10, {0: "x"}, 10], 1), ([15, {0: "x"}, 5], np.exp(-0.5))):
        counts = qlt.simulate(fit, circuit_of([{0: "h"}, *waits, {0: "h"}], 1), SHOTS)
        assert counts["0"] / SHOTS == pytest.approx((1 + left) / 2, abs=0.02)


def test_noise_is_correlated_across_gates_that_mix():
    """Static noise is a detuning that differs from shot to shot."""
    steps = [{0: "h"}, 4, {0: "sx"}, 3, {0: "x"}, 1, {0: "h"}, 5, {0: "sx"}]
    nodes, weights = np.polynomial.hermite_e.hermegauss(15)
    chances = weights @ [true_state(({"Z": 0.1 + 0.1 * x}, {"-": 0.01}), steps).diagonal().real for x in nodes]
    fit = remembering_fit({"Z": 0.1}, {"-": 0.01}, [(0, 0.04, 0)])
    assert agrees(qlt.simulate(fit, circuit_of(steps, 1), SHOTS), chances / weights.sum())


def test_a_defect_gives_back_what_it_took():
    device, fit = ({"XX": 0.1, "YY": 0.1}, {"-I": 0.01}), remembering_fit({}, {"-": 0.01})
    fit = replace(fit, dynamics=replace(fit.dynamics, generator=exact_fit(*device).generator, polarization=np.ones(1)))
    steps = [{0: "x"}, 8, {0: "z"}, 6]
    chances = true_state(device, steps).diagonal().real.reshape(2, 2).sum(axis=1)
    assert chances[1] > 0.5 and agrees(qlt.simulate(fit, circuit_of(steps, 1), SHOTS), chances)


def test_pulses_have_the_error_that_they_are_given_and_a_seed_its_counts():
    circuit, fit = circuit_of([{0: "x"}, 9, {0: "y"}, 9, {0: "x"}], 1), remembering_fit({}, {"Z": 0.1}, [(0, 1, 1)])
    counts = [qlt.simulate(fit, circuit, SHOTS, seed, pulse_error=0.03) for seed in (0, 0, 1)]
    assert counts[0] == counts[1] != counts[2] and agrees(counts[2], (1 - np.array([1, -1]) * 0.96**3) / 2)


def test_qutip_gets_the_hidden_systems_and_their_states():
    fit = remembering_fit(*PAIR, systems=[(1, 0.2, 0.6, 0.05, 0.02), (0, 0.1, -0.3, 0, 0)])
    hamiltonian, collapse, hidden = qlt.to_qutip_operators(fit, hidden=True)
    plus = qutip.ket2dm((qutip.basis(2, 0) + qutip.basis(2, 1)).unit())
    state = qutip.mesolve(hamiltonian, qutip.tensor(plus, plus, *hidden), [0, 6], collapse).final_state.ptrace([0, 1])
    ptm = qlt.to_qutip(fit.dynamics.maps([6])[0])
    np.testing.assert_allclose(state.full(), ptm(qutip.tensor(plus, plus)).full(), atol=1e-5)


@pytest.mark.slow
def test_in_qutip_slow_noise_keeps_t2():
    fit = fitted_noisy(1, 8)
    with warns("slow_noise_as_white"):
        hamiltonian, collapse, hidden = qlt.to_qutip_operators(fit, hidden=True)
    start = qutip.tensor(qutip.Qobj(np.ones((2, 2)) / 2), qutip.fock_dm(2, 0))
    state = qutip.mesolve(hamiltonian, start, [0, fit.t2.value[0]], collapse).final_state.ptrace(0)
    assert len(hidden) == 1 and 2 * abs(state[0, 1]) == pytest.approx(np.exp(-1), rel=0.01)


def test_bad_arguments_are_named():
    fit, circuit, unbound = exact_fit({"Z": 1}, {}), circuit_of([1], 1), QuantumCircuit(1)
    unbound.rx(Parameter("angle"), 0)
    wrong = {"QuantumCircuit": ("h 0",), "measures nothing": (QuantumCircuit(1),), "angle": (unbound,)}
    for message, arguments in (wrong | {"shots": (circuit, 0), "seed": (circuit, 10, -1)}).items():
        with pytest.raises(qlt.QltError, match=message):
            qlt.simulate(fit, *arguments)
