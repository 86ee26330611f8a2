from dataclasses import replace

import numpy as np
import pytest
from qiskit.circuit.library import CXGate, CZGate, HGate, SwapGate, SXGate, TGate, iSwapGate
from qiskit.quantum_info import Operator, SuperOp, average_gate_fidelity, process_fidelity
from scipy.linalg import expm

import qlt
from experiments.studies.remembering import Qubit
from qlt.algebra.pauli import pauli_labels
from qlt.device.results import Drift
from qlt.estimates import Estimate
from qlt.notices import kinds
from qlt.predictions.gates import usual_gates
from qlt.sources.base import Plan
from qlt.sources.grids import TimeGrid
from qlt.sources.lindbladian import LindbladianSimulator
from tests.predictions.models import (
    NOISY,
    PAIR,
    RELEASED_RUN,
    exact_fit,
    fitted_noisy,
    fitted_pair,
    noisy_infidelity,
    operators,
    remembering_fit,
    simulated_counts,
    true_map,
)
from tests.predictions.warned import warns

QUARTER = np.pi / 4


def infidelity(hamiltonian, jumps, duration, target=None):
    return 1 - process_fidelity(SuperOp(true_map(hamiltonian, jumps, duration)), target)


def values(estimates):
    return {name: float(each.value) for name, each in estimates.items()}


@pytest.mark.slow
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


@pytest.mark.slow
def test_the_intervals_of_a_fit_hold_the_true_parts():
    budget, true = qlt.error_budget(fitted_pair(), 5), qlt.error_budget(exact_fit(*PAIR), 5)
    for name, part in budget.parts.items():
        assert abs(part.value - true.parts[name].value) <= 3 * part.std < 0.1 * part.value + 1e-12, name
        assert part.high - part.low == pytest.approx(3.92 * part.std, rel=0.15)
    t1 = fitted_pair().t1[0]
    short = qlt.error_budget(fitted_pair(), 0.01).parts["relaxation of qubit 1"]
    assert short.std / short.value == pytest.approx(t1.std / t1.value, rel=0.1)
    assert kinds(budget.warnings) == ["no_echo"]


def test_a_detuning_that_may_be_zero_may_cost_nothing():
    fit = qlt.fit_device(simulated_counts({}, {"-": 0.02, "Z": 0.01}, [3, 7, 15, 30]))
    part = qlt.error_budget(fit, 5).parts["detuning of qubit 1"]
    assert part.low == 0 < part.value < part.high


@pytest.mark.slow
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
    assert kinds(qlt.error_budget(exact_fit({"X": 0.5}, {"-": 1e-3}, "gates")).warnings)[0] == "unnamed_gate"


@pytest.mark.parametrize(("field", "known"), [("t1", 0), ("t2", 2), ("couplings", 5), ("detunings", 6)])
def test_an_open_number_gives_no_total(field, known):
    fit = exact_fit(*PAIR)
    numbers = getattr(fit, field).value.copy()
    numbers[-1] = np.nan
    budget = qlt.error_budget(replace(fit, **{field: Estimate.bare(numbers)}), 1)
    assert np.isfinite(list(values(budget.parts).values())).sum() == known
    assert np.isnan([budget.total.value, budget.total.high, *values(budget.after).values()]).all()
    assert kinds(budget.warnings)[0] == "unidentifiable"


def test_a_run_of_the_release_has_a_budget_with_intervals():
    budget, fit = qlt.error_budget(RELEASED_RUN, 0.01), qlt.load_analysis(RELEASED_RUN).markovian_fit
    assert budget.total.value == pytest.approx(1 - process_fidelity(qlt.to_qiskit(expm(0.01 * fit.generator))))
    part = budget.parts["relaxation of qubit 1"]
    assert part.std / part.value == pytest.approx(fit.t1.std[0] / fit.t1.value[0], rel=0.1)


def test_memory_and_drift_are_mentioned():
    run = qlt.load_analysis(RELEASED_RUN)
    run = replace(run, verdict=replace(run.verdict, result="non_markovian"), drift=Drift("detected"))
    assert kinds(qlt.error_budget(run, 1).warnings)[:2] == ["unexplained_memory", "drift"]


def test_a_hidden_system_that_a_release_stored_is_a_part():
    joint = exact_fit({"ZZ": 0.1}, {}).generator
    fit = replace(exact_fit({"Z": 0.05}, {}), joint_generator=joint, hidden_polarization=0.0)
    budget = qlt.error_budget(fit, 3)
    assert budget.total.value == pytest.approx(np.sin(0.3) ** 2)
    assert budget.parts["hidden system of qubit 1"].value == pytest.approx(np.sin(0.3) ** 2)
    assert budget.after["echo"].value == pytest.approx(0, abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(("duration", "sequence", "pulses"), [(0.1, "free", 0), (6, "free", 0), (30, "xy4", 4)])
def test_memory_is_in_the_total_of_any_sequence(duration, sequence, pulses):
    budget = qlt.error_budget(fitted_noisy(1, 8), duration, sequence)
    assert (
        abs(budget.total.value - noisy_infidelity(duration, pulses)) < 3 * budget.total.std < 0.4 * budget.total.value
    )
    assert sum(values(budget.parts).values()) == pytest.approx(budget.total.value)
    (hidden,) = (part.value for name, part in budget.parts.items() if name.startswith("hidden system"))
    beat = NOISY.envelope(duration, 0) * (1 - np.cos(np.pi * 0.07 * duration)) / 2
    assert hidden == pytest.approx(0 if pulses else beat, rel=0.05) and budget.parts["slow noise of qubit 1"].value > 0


@pytest.mark.slow
def test_without_pulsed_rows_an_echo_leaves_a_range_down_to_the_limit_of_t1():
    limit, true = 1 - (1 + np.exp(-0.1)) ** 2 / 4, noisy_infidelity(10, 1)
    free, pulsed = (qlt.error_budget(fitted_noisy(), 10, sequence=each) for each in ("free", "echo"))
    for left in (free.after["echo"], pulsed.total):
        assert 0.95 * limit < left.low < limit < true < left.high < 0.2
    measured = qlt.error_budget(fitted_noisy(1, 8), 10)
    assert limit < measured.after["echo"].low and measured.after["echo"].value == pytest.approx(true, rel=0.05)
    assert [kinds(each.warnings).count("no_echo") for each in (free, measured)] == [1, 0]


def test_a_recalibration_takes_the_shift_of_a_cold_spectator_along():
    """It is excited 4% of the time, so that what is left is at most that share of the coherence."""
    budget = qlt.error_budget(remembering_fit({"Z": 0.1}, {}, systems=[(0, 0.24, 0.92, 0, 0)]), 8)
    best = (1 - abs(0.96 + 0.04 * np.exp(4j * 0.24 * 8))) / 2
    assert budget.after["recalibration"].value == pytest.approx(best, rel=0.01)


def test_a_defect_and_the_errors_of_pulses_are_parts():
    device, fit = ({"XX": 0.05, "YY": 0.05, "IZ": 0.2}, {"-I": 0.02, "I-": 0.1}), remembering_fit({}, {"-": 0.02})
    joint = {"generator": exact_fit(*device).generator, "polarization": np.ones(1), "pi_pulses": np.array([[0.1, 0]])}
    fit = replace(fit, dynamics=replace(fit.dynamics, **joint))
    reduced = np.einsum("abcbdf->acdf", true_map(*device, 5).reshape((2,) * 8)[:, :, :, :, :, 0, :, 0]).reshape(4, 4)
    budget = qlt.error_budget(fit, 5)
    assert budget.total.value == pytest.approx(1 - process_fidelity(SuperOp(reduced)))
    assert budget.parts["relaxation of qubit 1"].value == pytest.approx(infidelity({}, {"-": 0.02}, 5))
    for sequence, error in (("cpmg4", np.sin(0.2) ** 2), ("xy4", 0)):
        assert qlt.error_budget(fit, 1e-4, sequence).parts["pulse errors of qubit 1"].value == pytest.approx(
            error, abs=1e-4
        )


def test_a_t2_above_twice_t1_leaves_t1_as_it_was_measured():
    decay = Qubit(t1=30).measure([(0, [("Z-", "Z")], np.linspace(1, 100, 20))], 4096, 0, calibrated=True)
    fringe = Qubit(t1=60, white=0.0034).measure([(0, [("X+", "X"), ("X+", "Y")], np.linspace(2, 150, 25))], 4096, 1)
    order = np.argsort(times := np.append(decay.times, fringe.times))
    fit = qlt.fit_device(replace(decay, times=times[order], table=np.vstack([decay.table, fringe.table])[order]))
    assert fit.t1.value == pytest.approx(30, rel=0.03) and fit.t2.value == pytest.approx(85, rel=0.05)
    assert -1 / fit.generator[3, 3] == pytest.approx(fit.t1.value[0], rel=0.003)
    left = qlt.error_budget(fit, 5).after["recalibration"].value
    assert left == pytest.approx(infidelity({}, {"-": 1 / fit.t1.value[0]}, 5))


@pytest.mark.slow
@pytest.mark.parametrize(("hamiltonian", "rate"), [({"Z": 0.1}, "0.008 * t"), ({"X": "0.02 * sin(0.314 * t)"}, 0.002)])
def test_a_generator_that_changes_gets_no_confident_budget_of_a_constant_one(hamiltonian, rate):
    device = LindbladianSimulator(1, hamiltonian=hamiltonian, jumps=[{"operator": "-", "rate": rate}], povm_error=0.03)
    run = device.acquire(Plan(TimeGrid([2.0, 4, 6, 8, 10, 12, 14, 16]), 4096))
    result = qlt.analyze(run.counts, bootstrap=5, verdict_samples=99)
    for time, ptm in zip(run.truth.times[::4], run.truth.maps[::4], strict=True):
        total = qlt.error_budget(result, time).total
        assert total.low <= 1 - np.trace(ptm) / 4 <= total.high < total.low + 0.07


@pytest.mark.slow
def test_a_shaped_pulse_has_the_budget_of_its_measured_map_or_none():
    """The whole pulse turns by 2π, and half of it by π."""
    drive = {"X": "0.0785398 * (1 - cos(0.15708 * t))"}
    counts = simulated_counts(drive, {"-": 3.5e-5}, np.arange(1, 9) * 5.0, time_unit="ns")
    result = qlt.analyze(counts, bootstrap=10, verdict_samples=99)
    for total in (qlt.error_budget(result, 40).total, qlt.error_budget(result, 20, gate="X180").total):
        assert total.low < 7e-4 < total.high < 0.02
    with warns("no_constant_model"):
        assert qlt.to_pauli_channel(result, 20)["X"] > 0.98
    for call in (qlt.error_budget, qlt.choose_sequence, lambda each, time: qlt.predict(each, time, "Z+", "Z")):
        with pytest.raises(qlt.QltError, match="no constant model"):
            call(result, 7)
    with pytest.raises(qlt.QltError, match="no constant model"):
        qlt.error_budget(result.markovian_fit, 40)


@pytest.mark.parametrize(
    ("unit", "arguments", "message"),
    [
        ("us", (), "needs its duration"),
        ("us", (-1,), "duration"),
        ("us", ("1us",), "duration"),
        ("us", (1, "X90", "echo"), "not both"),
        ("us", (1, None, "hahn"), "no sequence"),
        ("gates", (1, "echo"), "repeat a gate"),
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


def test_the_printed_budget_has_each_part_with_its_value():
    budget = qlt.error_budget(exact_fit({}, {"-": 0.02}), 5)
    row = next(line for line in str(budget).splitlines() if "relaxation of qubit 1" in line)
    assert float(row.split()[-1]) == pytest.approx(1 - (1 + np.exp(-0.05)) ** 2 / 4, rel=0.005)


def test_a_drive_that_misses_its_counts_has_no_budget_without_their_maps():
    fit = replace(exact_fit({"X": 0.3}, {"-": 0.02}), general=True, p_value=0.0, chi2=100.0, dof=10.0)
    with pytest.raises(qlt.QltError, match="measured map"):
        qlt.error_budget(fit, 5)
