from dataclasses import replace

import numpy as np
import pytest
from qiskit.circuit.library import CXGate, CZGate, HGate, SwapGate, SXGate, TGate, iSwapGate
from qiskit.quantum_info import Operator, SuperOp, average_gate_fidelity, process_fidelity
from scipy.linalg import expm

import qlt
from qlt.algebra.pauli import pauli_labels
from qlt.device.results import Drift
from qlt.estimates import Estimate
from qlt.predictions.gates import usual_gates
from tests.predictions.models import PAIR, RELEASED_RUN, exact_fit, fitted_pair, operators, simulated_counts, true_map

QUARTER = np.pi / 4


def infidelity(hamiltonian, jumps, duration, target=None):
    return 1 - process_fidelity(SuperOp(true_map(hamiltonian, jumps, duration)), target)


def values(estimates):
    return {name: float(each.value) for name, each in estimates.items()}


@pytest.mark.parametrize("seed", range(9))
def test_the_parts_add_up_to_qiskits_infidelity_at_any_order(seed):
    rng, qubits = np.random.default_rng(seed), seed % 3 + 1
    hamiltonian = {str(label): rng.normal() for label in rng.choice(pauli_labels(qubits)[1:], 5)}
    jumps = {"".join(rng.choice(list("IZX-+"), qubits)): rng.exponential(0.1) for _ in range(5)}
    for duration in (0, 0.01, 3, 1e4):
        budget = qlt.error_budget(exact_fit(hamiltonian, jumps), duration)
        assert budget.total.value == pytest.approx(infidelity(hamiltonian, jumps, duration), abs=1e-9)
        assert sum(values(budget.parts).values()) == pytest.approx(budget.total.value, abs=1e-10)


def test_short_waits_have_the_textbook_parts():
    t, (hamiltonian, jumps) = 0.001, PAIR
    assert values(qlt.error_budget(exact_fit(*PAIR), t).parts) == pytest.approx(
        {
            "relaxation of qubit 1": (jumps["-I"] + jumps["+I"]) * t / 2,
            "relaxation of qubit 2": jumps["I-"] * t / 2,
            "dephasing of qubit 1": jumps["ZI"] * t,
            "dephasing of qubit 2": jumps["IZ"] * t,
            "rest": 0,
            "ZZ coupling of qubits 1 and 2": (hamiltonian["ZZ"] * t) ** 2,
            "detuning of qubit 1": (hamiltonian["ZI"] * t) ** 2,
            "detuning of qubit 2": (hamiltonian["IZ"] * t) ** 2,
        },
        rel=1e-3,
    )


def test_the_remedies_leave_what_qiskit_finds_for_their_circuits():
    t, (hamiltonian, jumps) = 9, PAIR
    budget, quarter = qlt.error_budget(exact_fit(*PAIR), t), SuperOp(true_map(*PAIR, t / 4))
    first, second, both = (SuperOp(Operator.from_label(label)) for label in ("XI", "IX", "XX"))
    assert values(budget.after) == pytest.approx(
        {
            "recalibration": infidelity({"ZZ": hamiltonian["ZZ"]}, jumps, t),
            "echo": 1 - process_fidelity((quarter & quarter & both) ** 2),
            "staggered echo": 1 - process_fidelity((quarter & first & quarter & first & second) ** 2),
        }
    )
    assert budget.after["staggered echo"].value == pytest.approx(infidelity({}, jumps, t), rel=0.01)
    assert budget.removed_by["ZZ coupling of qubits 1 and 2"] == ("staggered echo",)


def test_the_intervals_of_a_fit_hold_the_true_parts():
    budget, true = qlt.error_budget(fitted_pair(), 5), qlt.error_budget(exact_fit(*PAIR), 5)
    for name, part in budget.parts.items():
        assert abs(part.value - true.parts[name].value) <= 3 * part.std < 0.1 * part.value + 1e-12, name
        assert part.high - part.low == pytest.approx(3.92 * part.std, rel=0.15)
    t1 = fitted_pair().t1[0]
    short = qlt.error_budget(fitted_pair(), 0.01).parts["relaxation of qubit 1"]
    assert short.std / short.value == pytest.approx(t1.std / t1.value, rel=0.1)
    assert not budget.warnings


def test_a_detuning_that_may_be_zero_may_cost_nothing():
    fit = qlt.fit_device(simulated_counts({}, {"-": 0.02, "Z": 0.01}, [3, 7, 15, 30]))
    part = qlt.error_budget(fit, 5).parts["detuning of qubit 1"]
    assert part.low == 0 < part.value < part.high


def test_a_repeated_gate_is_compared_with_the_nearest_usual_one():
    hamiltonian, jumps = {"X": QUARTER + 0.005}, {"-": 1e-3, "Z": 5e-4}
    counts = simulated_counts(hamiltonian, jumps, [1, 2, 3, 4, 8, 16, 33, 64, 128, 256], time_unit="gates")
    budget = qlt.error_budget(fit := qlt.fit_device(counts))
    gate = budget.gate
    assert (gate.name, gate.guessed) == ("X90", True)
    assert gate.over_rotation.low < 0.01 < gate.over_rotation.high < 0.0105
    assert gate.over_rotation.std == pytest.approx(fit.rotation.angle.std, rel=0.1)
    assert gate.tilt.low == 0 < gate.tilt.high
    true = 1 - average_gate_fidelity(SuperOp(true_map(hamiltonian, jumps, 1)), Operator(SXGate()))
    assert gate.error_per_gate.low < true < gate.error_per_gate.high
    assert str(budget).startswith("error per gate against X90 (the nearest usual gate)")


@pytest.mark.parametrize("angle", [np.pi / 2, np.pi, -np.pi, 5 * np.pi / 2])
def test_over_rotation_and_tilt_are_found_on_every_branch(angle):
    size, tilt, jumps = (angle + np.sign(angle) * 0.02) / 2, 0.03, {"-": 1e-3}
    hamiltonian = {"Y": size * np.cos(tilt), "Z": size * np.sin(tilt)}
    target = expm(-1j * operators({"Y": angle / 2}, {})[0])
    budget = qlt.error_budget(exact_fit(hamiltonian, jumps, "gates"), 7, gate=1j * target)
    assert (budget.gate.over_rotation.value, budget.gate.tilt.value) == pytest.approx((0.02, tilt))
    assert sum(values(budget.parts).values()) == pytest.approx(infidelity(hamiltonian, jumps, 7, Operator(target) ** 7))
    assert budget.after["recalibration"].value == pytest.approx(
        infidelity({"Y": angle / 2}, jumps, 7, Operator(target) ** 7)
    )


def test_a_gate_on_two_qubits_keeps_its_order():
    fit = exact_fit({"ZI": QUARTER, "IX": QUARTER, "ZX": -QUARTER}, {"-I": 1e-3}, "gates")
    guessed, given = qlt.error_budget(fit), qlt.error_budget(fit, gate=CXGate())
    assert guessed.gate.name == given.gate.name == "CNOT"
    assert given.total.value == pytest.approx(5e-4, rel=0.01)
    assert qlt.error_budget(fit, gate="CNOT on 2 1").total.value > 0.5


def test_the_usual_gates_are_qiskits():
    gates = {"H": HGate(), "T": TGate(), "X90": SXGate(), "CZ": CZGate(), "iSWAP": iSwapGate(), "SWAP": SwapGate()}
    for name, gate in gates.items():
        assert Operator(gate).equiv(usual_gates(gate.num_qubits)[name]), name


def test_an_idle_gate_has_the_parts_of_a_wait_and_an_odd_gate_is_called_odd():
    idle = qlt.error_budget(exact_fit({"Z": 0.01}, {"-": 1e-3}, "gates"))
    assert idle.gate.name == "I" and np.isnan(idle.gate.tilt.value) and "detuning of qubit 1" in idle.parts
    assert "far from every usual one" in qlt.error_budget(exact_fit({"X": 0.5}, {"-": 1e-3}, "gates")).warnings[0]


@pytest.mark.parametrize(("field", "known"), [("t1", 0), ("t2", 2), ("couplings", 5), ("detunings", 6)])
def test_an_open_number_gives_no_total(field, known):
    fit = exact_fit(*PAIR)
    numbers = getattr(fit, field).value.copy()
    numbers[-1] = np.nan
    budget = qlt.error_budget(replace(fit, **{field: Estimate.bare(numbers)}), 1)
    assert np.isfinite(list(values(budget.parts).values())).sum() == known
    assert np.isnan([budget.total.value, budget.total.high, *values(budget.after).values()]).all()
    assert "leave open" in budget.warnings[0]


def test_a_run_of_the_release_has_a_budget_with_intervals():
    budget, fit = qlt.error_budget(RELEASED_RUN, 0.01), qlt.load_analysis(RELEASED_RUN).markovian_fit
    assert budget.total.value == pytest.approx(1 - process_fidelity(qlt.to_qiskit(expm(0.01 * fit.generator))))
    part = budget.parts["relaxation of qubit 1"]
    assert part.std / part.value == pytest.approx(fit.t1.std[0] / fit.t1.value[0], rel=0.1)


def test_memory_and_drift_are_mentioned():
    run = qlt.load_analysis(RELEASED_RUN)
    run = replace(run, verdict=replace(run.verdict, result="non_markovian"), drift=Drift("detected"))
    memory, drift, _ = qlt.error_budget(run, 1).warnings
    assert "memory" in memory and "drifts" in drift


def test_the_cost_of_a_hidden_system_is_given():
    joint = exact_fit({"ZZ": 0.1}, {}).generator
    fit = replace(exact_fit({"Z": 0.05}, {}), joint_generator=joint, hidden_polarization=0.0)
    assert qlt.error_budget(fit, 3).warnings[1].endswith(f"about {100 * np.sin(0.3) ** 2:.3g}%.")


@pytest.mark.parametrize(
    ("unit", "arguments", "message"),
    [
        ("us", (), "needs its duration"),
        ("us", (-1,), "duration"),
        ("us", ("1us",), "duration"),
        ("gates", (0.5,), "whole number"),
        ("gates", (1, "CZ"), "fits 1 qubit"),
        ("gates", (1, np.ones((2, 2))), "unitary"),
        ("gates", (1, object()), "gate must be"),
    ],
)
def test_bad_arguments_are_named(unit, arguments, message):
    with pytest.raises(qlt.QltError, match=message):
        qlt.error_budget(exact_fit({"Z": 1}, {}, unit), *arguments)


def test_what_is_no_result_is_refused(tmp_path):
    for result in (np.eye(4), tmp_path, replace(qlt.load_analysis(RELEASED_RUN), markovian_fit=None)):
        with pytest.raises(qlt.QltError, match=r"result must be|cannot load|no device model"):
            qlt.error_budget(result, 1)
