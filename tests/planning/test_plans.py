from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit

import qlt
from qlt.device.fitting.hypothesis import Hypothesis
from qlt.device.fitting.posterior import Fit
from qlt.device.model.arrangement import by_time
from qlt.planning.allocation import allocate, whole_repeats
from qlt.planning.sensitivity import Sensitivity
from qlt.sources.base import Plan
from qlt.sources.circuits.machines.chip import Chip
from qlt.sources.grids import TimeGrid
from qlt.sources.lindbladian import LindbladianSimulator
from qlt.sources.simulator import sample_counts

PAIR = Chip([30, 20], [18, 12], [0.05, -0.03], 0.02, [0.01] * 2, [0.02] * 2)
QUBIT = Chip([30], [18], [0.05], 0, [0.01], [0.02])
GUESS = qlt.Guess(30, 18, 0.05)
GRID = Plan(TimeGrid([0.36, 1.2, 2.4], [0.12, 0.24]), 1024)


def run(plan, chip):
    return sample_counts(chip.truth(plan.grid.resolve(), np.eye(2 ** len(chip.t1))), plan, "us")


def numbers(fit, part):
    return np.concatenate([getattr(each, part) for each in (fit.t1, fit.t2, fit.detunings, fit.couplings)])


def shots_of(plan):
    return plan.shots * sum(circuit.repeats for circuit in plan.circuits)


@pytest.mark.slow
def test_a_pair_gets_t1_six_times_sharper_from_a_guess_that_is_off_by_two():
    plan = qlt.make_plan(qlt.Guess([60, 10], [9, 20], [0.025, -0.06], 0.04), 5_000_000)
    assert len(plan.circuits) <= 200 and 4_999_000 <= shots_of(plan) <= 5_000_000
    fit = qlt.fit_device(run(plan, PAIR))
    assert (abs(numbers(fit, "value") - [30, 20, 18, 12, 0.05, -0.03, 0.02]) < 4 * numbers(fit, "std")).all()
    assert not fit.rivals and fit.alias_period > 1
    assert (qlt.fit_device(run(GRID, PAIR)).t1.std > 6 * fit.t1.std).all()


@pytest.fixture(scope="module")
def pilot():
    return qlt.analyze(run(replace(GRID, shots=20_000), QUBIT), bootstrap=0)


@pytest.mark.slow
@pytest.mark.parametrize("goal", ["grid", "device", "memory"])
def test_the_forecast_from_a_pilot_holds_within_a_quarter(pilot, goal):
    plan = replace(GRID, shots=5000) if goal == "grid" else qlt.make_plan(pilot, 1_000_000, goal)
    expected, found = qlt.forecast(plan, pilot), qlt.analyze(run(replace(plan, seed=1), QUBIT), bootstrap=2)
    errors = np.concatenate([expected.t1, expected.t2, expected.detunings])
    assert errors == pytest.approx(numbers(found.markovian_fit, "std"), rel=0.25)
    for name in ("detectable_rate", "detectable_revival"):
        assert (getattr(expected.verdict, name) or 0) == pytest.approx(getattr(found.verdict, name) or 0, rel=0.25)
    assert (found.verdict.detectable_rate is None) == (goal == "device")


def test_the_slopes_give_the_information_that_the_fit_uses():
    guess = qlt.Guess([30, 20], [18, 12], [0.05, -0.03], 0.02)
    plan = Plan(TimeGrid([3.0, 14.0]), 100, subset=40, calibration="z")
    repeats, data = plan.repeats(2, 2), by_time(run(plan, PAIR))
    ours = Sensitivity.of(guess.device(), plan.grid.resolve(), np.argwhere(repeats) - [1, 0, 0], 1e-9)
    device = guess.device().steady_on(data)
    covariance = Fit.start(device, Hypothesis.steady(device), data).informed().covariance
    variances = ours.responses(100.0 * repeats[repeats > 0])[0]
    assert variances == pytest.approx(np.diag(ours.numbers.T @ covariance @ ours.numbers), rel=1e-3)


def test_the_optimum_of_a_decay_with_nothing_else_unknown_is_the_textbook_s():
    """For p = e^(−t), the information on the rate is t² p/(1 − p), which peaks at t = 1.594."""
    times = np.arange(1, 21) * 0.2
    slopes = (times / np.sqrt(np.expm1(times)))[:, None, None]
    decay = Sensitivity(
        slopes, np.eye(1), np.eye(1), np.ones(1), np.zeros(20, dtype=int), np.zeros(0, dtype=int), np.zeros(0)
    )
    shots = allocate([decay], np.eye(20)[0], 1e6, most_circuits=10)
    assert shots.sum() == pytest.approx(1e6) and shots[0] >= 1
    assert times[shots.argmax()] == pytest.approx(1.6)
    assert shots @ slopes.ravel() ** 2 / 1e6 == pytest.approx(1.594**2 / np.expm1(1.594), rel=0.02)


@given(st.lists(st.floats(0.01, 1e6), min_size=1, max_size=9), st.integers(1, 10**6))
def test_whole_repeats_spend_the_budget_and_stay_within_one(shots, total):
    repeats = whole_repeats(np.array(shots), total)
    assert repeats.sum() == total and abs(repeats - np.array(shots) * total / sum(shots)).max() <= 1


@pytest.mark.parametrize("goal", ["device", "memory"])
def test_waits_fit_the_machine_and_the_shots_the_budget(goal):
    plan = qlt.make_plan(GUESS, 77_777, goal, at=[0.5], circuit_shots=100, granularity=0.12)
    ticks = np.array(plan.grid.times) / 0.12
    assert ticks == pytest.approx(ticks.round())
    assert plan.shots <= 100 and 0.98 * 77_777 <= shots_of(plan) <= 77_777


@pytest.mark.slow
def test_a_plan_for_memory_is_full_tomography_that_sees_a_weaker_rate_than_the_grid():
    plan = qlt.make_plan(GUESS, 16 * 18 * 1024, "memory", at=[0.36, 2.4])
    assert {0.36, 2.4} <= set(plan.grid.times) and run(plan, QUBIT).shots.all()
    planned, ordinary = (qlt.forecast(each, GUESS).verdict.detectable_rate for each in (plan, GRID))
    assert ordinary / 2 < planned < 0


def test_a_generator_that_may_change_is_measured_around_the_wanted_times():
    plan = qlt.make_plan(replace(GUESS, dynamics=GUESS.generator), 10**6, "memory", at=[0.1, 0.2, 0.3, 0.4])
    assert plan.grid.times == pytest.approx(0.05 * np.arange(1, 12))


def test_a_pilot_in_another_unit_is_converted_and_a_known_value_replaces_its_own():
    counts = run(GRID, QUBIT)
    pilot = qlt.analyze(replace(counts, times=1000 * counts.times, time_unit="ns"), bootstrap=0)
    guess = qlt.Guess.of(pilot, "us", t2=7)
    assert np.r_[guess.t1, guess.t2, guess.detuning, guess.readout_error] == pytest.approx([30, 7, 0.05, 0.03], rel=0.2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qlt.make_plan(GUESS, 500), "too few to rule out aliases"),
        (lambda: qlt.make_plan(GUESS, 500, "memory"), "too few for full tomography"),
        (lambda: qlt.make_plan(replace(GUESS, detuning=3), 10**6, granularity=0.12), "from its aliases"),
        (lambda: qlt.make_plan(replace(GUESS, dynamics=GUESS.generator), 10**6), "more than idle"),
        (lambda: qlt.make_plan([GUESS, qlt.Guess([1, 1], 1)], 10**6), "patches of one size"),
        (lambda: qlt.make_plan("run", 10**6), "pilot must be"),
        (lambda: qlt.Guess([30, 20], [1, 2, 3]), "t2 needs 2 value"),
        (lambda: qlt.Guess(-1, 1), "t1"),
    ],
)
def test_what_cannot_be_planned_is_refused(call, message):
    with pytest.raises(qlt.QltError, match=message):
        call()


def test_a_guess_takes_another_unit_and_known_values_as_a_pilot_does():
    micro = qlt.Guess([30, 20], [18, 12], [0.05, -0.03], 0.02)
    nano = qlt.Guess.of(replace(micro, dynamics=micro.generator), "ns", t1=[50_000])
    assert (nano.time_unit, nano.t1.tolist()) == ("ns", [50_000, 50_000])
    np.testing.assert_allclose([*nano.t2, *nano.detuning, *nano.zz], [18_000, 12_000, 5e-5, -3e-5, 2e-5])
    np.testing.assert_allclose(nano.generator * 1000, micro.generator)
    for wrong, message in (({"t3": 1}, "t3"), ({"t1": [1, 2, 3]}, "t1 needs 2"), ({"time_unit": "gates"}, "gates")):
        with pytest.raises(qlt.QltError, match=message):
            qlt.Guess.of(micro, **wrong)


def test_a_plan_from_a_pilot_in_nanoseconds_waits_as_long_wherever_it_runs(caplog):
    nano = qlt.Guess(30_000, 18_000, 5e-5, time_unit="ns")
    plan, micro = (qlt.make_plan(guess, 200_000, "memory") for guess in (nano, GUESS))
    delays = [step.params[0] for each in qlt.tomography_circuits(plan, [0]) for step in each.get_instructions("delay")]
    assert max(delays) == max(plan.grid.times) == pytest.approx(1000 * max(micro.grid.times))  # Delays are in ns.
    simulated = LindbladianSimulator(1, time_unit="ms").acquire(plan).counts
    np.testing.assert_allclose(simulated.times, np.array(plan.grid.times) / 1e6)
    errors = [qlt.forecast(plan, guess, verdict=False).t1 for guess in (nano, GUESS)]
    np.testing.assert_allclose(errors[0], 1000 * errors[1], rtol=0.02)
    assert not caplog.text
    qlt.tomography_circuits(replace(plan, time_unit=None), [0])
    assert "no time unit" in caplog.text


def test_a_plan_in_gates_runs_only_as_repetitions():
    plan, gate = Plan.of([(4, "Z+", "Z", 1)], 10, time_unit="gates"), QuantumCircuit(1)
    gate.sx(0)
    (circuit,) = qlt.tomography_circuits(plan, [0], wait="circuit", circuit=gate, step=0.04)
    assert circuit.metadata["time_us"] == 0.16
    with pytest.raises(qlt.QltError, match="in gates"):
        qlt.tomography_circuits(plan, [0])
