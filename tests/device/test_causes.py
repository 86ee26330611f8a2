"""Hidden two-level systems are named, and drift between jobs is measured."""

from dataclasses import replace

import numpy as np
import pytest

import qlt
from experiments.studies import causes, drift
from experiments.studies.idling import beside_hidden
from experiments.studies.models import Scenario, explicit, transmons
from qlt.counts.jobs import Job
from qlt.device.findings.examine import examine_device
from tests.devices import resampled


@pytest.mark.slow
@pytest.mark.parametrize("name", ["dispersive, 1 qubit, all flaws", "exchange, 1 qubit", "dispersive, Ramsey alone"])
def test_a_hidden_system_is_found_and_the_qubits_own_numbers_are_then_right(name):
    estimates = causes.recovered(causes.scenarios()[name], 1)
    assert estimates[0].value == pytest.approx(causes.TRUTH[0], rel=0.02)
    for label, estimate, truth in zip(("frequency", "T1", "T2", "f"), estimates, causes.TRUTH, strict=True):
        unmeasured = label == "T1" and "Ramsey" in name
        assert np.isnan(estimate.value) if unmeasured else abs(estimate.value - truth) < 3 * estimate.std < truth / 3


@pytest.mark.slow
def test_a_t1_sweep_shows_a_defect_and_the_verdict_says_what_it_assumes():
    verdict = qlt.check_divisibility(causes.scenarios()["exchange, T1 sweep alone"].acquire(2).counts)
    (cause,) = verdict.causes
    assert (verdict.result, cause.kind, verdict.tested) == ("non_markovian", "exchange", ())
    assert cause.frequency.value == pytest.approx(causes.TRUTH[0], rel=0.05) and "assumes" in verdict.statement


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 8])
def test_refits_that_stall_do_not_narrow_the_interval_of_t1(seed):
    t1 = causes.recovered(causes.scenarios()["exchange, T1 sweep alone"], seed)[1]
    assert t1.low < 20 < t1.high and t1.high - t1.low > 3.9 * t1.std


def beside_a_defect(t1, t2, detuning, splitting, apart, defect_decay):
    hamiltonian = {"ZI": np.pi * detuning, "IZ": np.pi * (detuning + apart)}
    hamiltonian |= dict.fromkeys(("XX", "YY"), np.pi / 2 * splitting)
    rates = {"-I": 1 / t1, "ZI": (1 / t2 - 0.5 / t1) / 2, "I-": defect_decay}
    jumps = [{"operator": operator, "rate": rate} for operator, rate in rates.items()]
    return replace(beside_hidden("exchange"), hamiltonian=hamiltonian, jumps=jumps)


@pytest.mark.slow
def test_a_defects_weak_decay_is_not_booked_to_the_qubit():
    source = beside_a_defect(73.7, 40.8, 0.0345, 0.0908, -0.0585, 0.00525)
    counts = Scenario(source, explicit(np.geomspace(0.5, 81.69, 18).round(2))).acquire(31).counts
    t1 = examine_device(counts).fit.t1[0]
    assert t1.low < 73.7 < t1.high < 2 * t1.low


def test_a_qubit_beside_a_defect_gets_the_slowest_alias_of_a_rounded_even_grid():
    source = beside_a_defect(60.77, 62.55, -0.0862, 0.0364, -0.00254, 0.0324)
    counts = Scenario(source, explicit(np.linspace(1, 33.01, 20).round(2))).acquire(0).counts
    assert examine_device(counts).fit.detunings.value == pytest.approx([-0.0862], abs=0.001)


@pytest.mark.slow
def test_the_verdict_names_the_qubit_and_the_frequency():
    verdict = qlt.check_divisibility(causes.scenarios()["dispersive, 1 qubit"].acquire(0).counts)
    assert verdict.result == "non_markovian" and verdict.p_value < 1e-6 and "qubit 1" in verdict.statement
    assert "ζ = 110." in verdict.statement and verdict.causes[0].excitation.value == pytest.approx(0.5, abs=0.03)


@pytest.fixture(scope="module")
def defect_under_a_plan():
    """The plan's few settings and geometric waits follow the swaps only at first."""
    plan = qlt.make_plan(qlt.Guess(t1=[20, 35], t2=[12, 25], detuning=[0.15, -0.09], zz=0.1), 5_000_000)
    return beside_hidden("exchange", 2).acquire(plan).counts


@pytest.mark.slow
def test_a_defect_is_named_from_a_plan_for_the_device_model(defect_under_a_plan):
    result = qlt.analyze(defect_under_a_plan)
    (cause,), fit = result.verdict.causes, result.markovian_fit
    assert (cause.qubit, cause.kind) == (1, "exchange") and cause.frequency.value == pytest.approx(0.11, rel=0.01)
    assert [*fit.t1.value, *fit.couplings.value] == pytest.approx([20, 35, 0.1], rel=0.03)


@pytest.mark.slow
def test_a_revival_that_passes_for_wild_wander_is_not_denied(defect_under_a_plan):
    verdict = qlt.analyze(defect_under_a_plan, model=qlt.DeviceModel(search=False)).verdict
    assert verdict.result == "undetermined" and "qubit 1 revives" in verdict.statement


@pytest.mark.slow
def test_each_job_gets_its_own_t1():
    slowings = np.array([1, 1, 1, 0.7, 0.7, 1])
    runs = [Scenario(transmons(1, f"1 / {each}"), drift.GRID, 2048).acquire(0) for each in slowings]
    jobs = []
    for k, run in enumerate(runs):
        counts = resampled(run.truth, 2048, k)
        jobs.append(Job.from_tables(f"job {k}", None, counts.table, counts.calibration))
    found = examine_device(qlt.Counts.from_jobs(runs[0].counts.times, jobs, "us")).drift
    assert (found.result, found.in_order_of_wait, found.waits_mixed) == ("detected", False, True)
    assert [job.numbers.t1.value[0] for job in found.jobs] == pytest.approx(20 * slowings, rel=0.06)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "result"),
    [
        ("steady: 8 passes of 10 shots", "not_detected"),
        ("steady: 8 shuffled jobs, Gaussian dephasing", "not_detected"),
        ("steady: one job a wait, Gaussian dephasing", "not_detected"),
        ("steady: one job a wait, a T1 that grows with the wait", "undetermined"),
        ("drifting: 8 passes", "detected"),
    ],
)
def test_drift_is_told_from_a_generator_that_changes_with_the_wait(name, result):
    assert [drift.drift_result(drift.scenarios()[name], seed) for seed in range(2)] == [result] * 2
