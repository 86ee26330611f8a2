"""What the search once took for a drive, a circuit or an alias, on counts that each test simulates."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import LinAlgError

import qlt
from experiments.studies.models import Scenario, explicit, transmons
from experiments.studies.remembering import ONE_OVER_F, STEADY, Qubit, lab_sweeps, tomography
from qlt.counts.jobs import Job
from qlt.device.findings.examine import examine_device
from qlt.sources.base import Plan
from qlt.sources.lindbladian import LindbladianSimulator
from tests.device.test_device import assert_near, measured, named, only, qubit, says
from tests.device.test_memory import plain
from tests.devices import resampled

RAMSEY, DECAY = [("X+", "X")], [("Z-", "Z")]


def in_jobs(*runs):
    times = np.unique(np.concatenate([run.times for run in runs]))
    jobs = []
    for number, run in enumerate(runs):
        table = np.zeros((len(times), *run.table.shape[1:]), dtype=int)
        table[np.searchsorted(times, run.times)] = run.table
        jobs.append(Job.from_tables(f"job {number}", None, table))
    return qlt.Counts.from_jobs(times, jobs, "us")


@pytest.mark.parametrize(
    "times",
    [np.add.outer([5, 10, 20, 40], [-0.008, 0, 0.008]), np.unique([(np.arange(1, 13) / 0.3).round(k) for k in (3, 6)])],
    ids=["close", "rounded"],
)
def test_waits_that_nearly_coincide_give_no_fast_alias(times):
    assert_near(qlt.fit_device(measured(qubit(40, 30, 0.03), times.ravel())).detunings, 0.03, 0.01)


@pytest.mark.slow
def test_close_waits_still_resolve_a_frequency_that_is_really_fast():
    times = np.add.outer([5, 10, 20, 40], [-0.008, 0, 0.008]).ravel()
    assert_near(qlt.fit_device(measured(qubit(40, 30, 4.03), times, 10**5)).detunings, 4.03, 0.01)


def test_two_tones_in_one_quadrature_name_both_readings_and_the_smaller_splitting_first():
    tones = Qubit(detuning=0.5, spectators=((0.1, 0.5),))
    fit = qlt.fit_device(tones.measure([(0, RAMSEY, np.linspace(0.1, 20, 80))], 1000, 0))
    (cause,) = fit.hidden_systems
    assert_near(fit.detunings, 0.5, 0.01)
    assert_near(cause.frequency, 0.1, 0.01)
    assert any(rival[2] / np.pi == pytest.approx(0.05, rel=0.05) for rival in np.abs(fit.rivals))
    assert says(fit, "alias", "splitting") and says(fit, "dispersive_or_exchange")


def test_a_fringe_whose_pulses_add_to_the_wait():
    times = np.arange(62) * 0.032 + 0.016
    counts = Qubit(white=0.3, detuning=3.1).measure([(0, RAMSEY, times + 0.051)], 1000, 0)
    fit = qlt.fit_device(replace(counts, times=times))
    assert_near(fit.detunings, 3.1, 0.01)
    assert_near(fit.t2, 1 / 0.31)
    assert_near(fit.sweeps[0].offset, 0.051)
    assert plain(fit) and says(fit, "time_offset")


@pytest.mark.slow
def test_the_ramps_of_a_cross_resonance_drive_are_a_time_offset():
    source = transmons(2)
    source = replace(source, hamiltonian={"ZI": 13.5, "IX": 2.2, "ZX": 3.456, "ZZ": 0.188})
    times = np.arange(1, 9) * 0.06
    fit = qlt.fit_device(replace(measured(source, times + 0.02), times=times))
    assert_near(named(fit)["coupling ZX"], 3.456, 0.01)
    assert_near(named(fit)["coupling ZZ"], 0.188)
    assert_near(fit.sweeps[0].offset, 0.02, 0.05)


def test_a_lone_rabi_sweep_gives_its_frequency():
    counts = only(measured(qubit(f=0, X=31.416), np.arange(62) * 0.008 + 0.004, calibration="none"), ["Z+"], ["Z"])
    assert_near(qlt.fit_device(counts).rotation.angle, 62.83, 0.01)


@pytest.mark.slow
def test_a_flipping_sequence_gives_the_excess_of_its_pulses():
    source = replace(qubit(2000, 2000, 0, X=(np.pi + 0.03) / 2), time_unit="gates")
    fit = qlt.fit_device(only(measured(source, np.arange(0, 42, 2), 4000), ["Y-"], ["Z"]))
    assert fit.rotation.angle.value == pytest.approx(0.03, rel=0.15) and fit.alias_period == pytest.approx(0.5)


@pytest.mark.slow
def test_a_quarter_of_the_waits_may_be_garbage():
    counts = STEADY.measure([(0, DECAY, np.arange(1, 34) * 3.0)], 4096, 0)
    counts.table[1::4, 1, 2] = [(zeros, 4096 - zeros) for zeros in (2048, 0, 4096, 4096, 0, 4096, 2048, 4096)]
    fit = qlt.fit_device(counts)
    assert_near(fit.t1, 50, 0.04)
    assert fit.broken_times == tuple(counts.times[1::4])


def test_a_warm_qubit_is_not_ruled_out():
    jumps = [{"operator": "-", "rate": 0.022}, {"operator": "+", "rate": 0.003}, {"operator": "Z", "rate": 0.01}]
    source = LindbladianSimulator(1, hamiltonian={"Z": 0.15}, jumps=jumps, state_error=0, povm_error=0.02)
    truth = Scenario(source, explicit(np.geomspace(1, 90, 10))).acquire(0).truth
    counts = resampled(truth, 4096, rho=np.diag([0.88, 0.12]))
    fit = qlt.fit_device(counts)
    assert named(fit)["excitation +"].low <= 0.0005 and named(fit)["excitation +"].high > 0.003
    assert_near(fit.t1, 40, 0.03)


@pytest.mark.slow
def test_a_readout_that_drifts_is_named_and_no_short_t1():
    times = np.array([1, 2, 3, 4, 5, 8, 9, 10, 11, 12, 18, 19, 20, 21, 22]) * 0.12
    errors = np.linspace(0.03, 0.05, len(times))
    runs = [
        replace(STEADY, readout=(0.015, e)).measure(tomography([t]), 8192, k)
        for k, (t, e) in enumerate(zip(times, errors, strict=True))
    ]
    calibration = replace(STEADY, readout=(0.015, 0.03)).measure([], 8192, 99, calibrated=True).calibration
    fit = qlt.fit_device(qlt.Counts(times, np.concatenate([run.table for run in runs]), calibration, "us"))
    assert plain(fit) and fit.t1.low[0] < 50 < fit.t1.high[0]
    assert says(fit, "readout_drift") and says(fit, "t1_beyond_waits")


@pytest.mark.slow
def test_a_sweep_with_a_readout_of_its_own_leaves_the_times_right():
    decay, *fringes = lab_sweeps(ONE_OVER_F)
    decay = (0, DECAY, decay[2] + 0.05)
    counts, other = (
        ONE_OVER_F.measure(fringes, 4096, 0),
        replace(ONE_OVER_F, readout=(0.06, 0.12)).measure([decay], 4096, 1),
    )
    fit = qlt.fit_device(replace(in_jobs(counts, other), pulsed=counts.pulsed))
    assert_near(fit.t1, 50, 0.04)
    assert_near(fit.t2, ONE_OVER_F.coherence_time(0), 0.02)
    assert plain(fit) and fit.sweeps[1].contrast.value[0] < 0.92 * fit.sweeps[0].contrast.value[0]


@pytest.mark.slow
@pytest.mark.parametrize("stretches", [(1, 1, 1, 1), (1, 1.01, 0.97, 1.05)], ids=["one grid", "their own grids"])
def test_repeats_at_other_frequencies_are_not_pooled_into_a_shorter_t2(stretches):
    detunings, times = (0.128, 0.136, 0.131, 0.145), np.linspace(0.5, 60, 40)
    runs = [
        replace(STEADY, detuning=f).measure([(0, RAMSEY, times * stretch)], 2000, k)
        for k, (f, stretch) in enumerate(zip(detunings, stretches, strict=True))
    ]
    found = examine_device(in_jobs(*runs))
    assert_near(found.fit.t2, 37.5, 0.05)
    assert not found.fit.hidden_systems and found.drift.result == "detected"
    assert [job.numbers.detunings.value[0] for job in found.drift.jobs] == pytest.approx(detunings, abs=0.001)


def test_jobs_that_measure_different_numbers_show_no_drift_and_each_keeps_its_own():
    decay = Qubit(t1=30).measure([(0, DECAY, np.linspace(1, 150, 30))], 2000, 0)
    fringe = Qubit(t1=60, white=1 / 85 - 1 / 120).measure([(0, RAMSEY, np.linspace(0.7, 160, 42))], 2000, 1)
    found = examine_device(in_jobs(decay, fringe))
    assert found.drift.result == "undetermined" and says(found.fit, "unphysical_rate", "T2 of qubit 1")
    assert_near(found.fit.t1, 30, 0.03)
    assert_near(found.fit.t2, 85, 0.04)


def test_drift_is_claimed_only_for_what_the_jobs_measured():
    times = np.linspace(1, 120, 25)
    decays = [Qubit(t1=t1).measure([(0, DECAY, times)], 4000, k) for k, t1 in enumerate((50, 35, 45))]
    drift = examine_device(in_jobs(*decays, STEADY.measure([(0, RAMSEY, times / 2)], 4000, 9))).drift
    assert drift.result == "detected" and "T1" in drift.statement and "dephasing" not in drift.statement
    assert np.isnan([job.numbers.t2.value[0] for job in drift.jobs[:3]] + [drift.jobs[3].numbers.t1.value[0]]).all()


@pytest.mark.slow
def test_a_short_decay_gets_no_negative_rate():
    for seed in range(4):
        fit = qlt.fit_device(Qubit(t1=217).measure([(0, DECAY, np.linspace(1, 80, 40))], 1000, seed, calibrated=True))
        assert np.nanmin([term.estimate.value for term in fit.terms if not term.coherent]) >= 0
        assert fit.t1.low[0] < 217 < fit.t1.high[0] and fit.t1.value[0] < 300


@pytest.mark.slow
def test_the_user_gives_the_error_and_the_length_of_the_pulses():
    counts = ONE_OVER_F.measure(lab_sweeps(ONE_OVER_F), 4096, 0)
    lossy = qlt.fit_device(counts, qlt.DeviceModel(pulse_error=0.003)).dynamics.maps([0.0], "echo")[0]
    assert (1 + lossy[1, 1] - lossy[2, 2] - lossy[3, 3]) / 4 == pytest.approx(1 - 0.003)
    with pytest.raises(qlt.QltError, match="do not fit into its longest wait"):
        qlt.fit_device(counts, qlt.DeviceModel(pulse_length=100))


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["singular", "diverged"])
def test_a_fit_that_fails_is_named_and_no_result(fault, monkeypatch):
    from qlt.device.fitting import search

    def broken(fit, *arguments, **more):
        if fault == "singular":
            raise LinAlgError("not positive")
        fit, marginal = settle(fit, *arguments, **more)
        return fit.under(fit.hypothesis, replace(fit.device, readout=fit.device.readout * [[1], [3]])), marginal

    settle, counts = search.settle, measured(qubit())
    monkeypatch.setattr(search, "settle", broken)
    with pytest.raises(qlt.QltError, match=f"no device model: its fit (is )?{fault}"):
        qlt.fit_device(counts)
    result = qlt.analyze(counts, [], bootstrap=0)
    assert result.markovian_fit is None and says(result, "no_device_model", fault)


@pytest.mark.slow
def test_four_qubits():
    rng, letters = np.random.default_rng(0), ["Z+", "Z-", "X+", "X-", "Y+", "Y-"]
    settings = [("".join(rng.choice(letters, 4)), "".join(rng.choice(list("XYZ"), 4))) for _ in range(300)]
    circuits = [(time, *setting, 1) for time in (None, 1, 4) for setting in dict.fromkeys(settings)]
    fit = qlt.fit_device(transmons(4).acquire(Plan.of(circuits, 1000, 0)).counts, qlt.DeviceModel(search=False))
    assert_near(fit.t1, [20, 35, 25, 30])
    assert_near(fit.t2, [12, 25, 18, 15])
    assert_near(fit.detunings, [0.15, -0.09, 0.05, 0.11])
