"""Voltages, soft probabilities and virtual detunings as observations of the device model."""

from dataclasses import replace

import numpy as np
import pytest

import qlt
from experiments.studies.voltages import ECHO, FREQUENCY, T1, T2, Case, curve_fit_time, measure
from qlt.counts.readings import Readings
from qlt.device.model.observations import observed
from qlt.device.model.pilot import pilots
from qlt.device.model.voltages import noise_of

TIMES = np.linspace(0.02, 60, 80)


def sweep(job, kind, excited, preparation=2, basis=0, sequence="free", detuning=None, seed=0, times=TIMES):
    rng, rows = np.random.default_rng(seed), len(times)
    noisy, ones = excited + rng.normal(0, 0.03, rows), rng.binomial(200, excited * np.ones(rows))
    values = {"counts": [200 - ones, ones], "probabilities": [1 - noisy, noisy], "voltages": [7 - 3 * noisy]}[kind]
    columns = [sequence] * rows, [[preparation]] * rows, [[basis]] * rows, np.transpose(values)
    return Readings(job, None, kind, times, *columns, detunings=None if detuning is None else np.full(rows, detuning))


def fringe(frequency, t2=24.0):
    return (1 - np.exp(-TIMES / t2) * np.cos(2 * np.pi * frequency * TIMES)) / 2


def analyzed(*readings):
    return qlt.analyze(qlt.Counts.from_readings(readings, "us"))


def holds(estimate, truth, width):
    return abs(estimate.value[0] - truth) < 3 * estimate.std[0] < width * abs(truth)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["T1", "Ramsey", "echo"])
def test_one_sweep_of_voltages_gives_what_a_curve_fit_does_in_any_unit_and_at_any_angle(name):
    (rows,) = measure(Case((name,)), np.random.default_rng(1))
    moved = replace(rows, values=5e4 * rows.values @ [[0, -1], [1, 0]] + 300)
    fits = [qlt.fit_device(qlt.Counts.from_readings([each], "us")) for each in (rows, moved)]
    first, second = ({"T1": fit.t1, "Ramsey": fit.t2, "echo": fit.t2_echo}[name].value[0] for fit in fits)
    assert first == pytest.approx(curve_fit_time(rows), rel=0.02) and second == pytest.approx(first, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("case", [Case(), Case(gains_differ=True), Case(calibrated=True), Case(points=25)])
def test_three_sweeps_share_a_scale_only_if_they_agree(case):
    readings = measure(case, np.random.default_rng(85_015))
    fit = qlt.fit_device(qlt.Counts.from_readings(readings, "us"))
    assert observed(readings).scales_differ == case.gains_differ and fit.p_value > 1e-3
    assert holds(fit.t1, T1, 0.2) and holds(fit.t2, T2, 0.3) and holds(fit.t2_echo, ECHO, 0.5)
    assert abs(fit.detunings.value[0]) == pytest.approx(FREQUENCY, rel=0.01)


def test_calibration_points_fix_a_decay_of_which_little_was_seen():
    decay = sweep("T1", "voltages", np.exp(-TIMES / 300), 1, 2)
    points = Readings("T1", None, "voltages", [np.nan] * 2, ["free"] * 2, [[0], [1]], [[2], [2]], [[7], [4]])
    alone, calibrated = analyzed(decay).markovian_fit.t1, analyzed(decay, points).markovian_fit.t1
    assert not alone.high[0] < 1000 and calibrated.low[0] < 300 < calibrated.high[0] < 1000
    assert len(observed([decay, replace(points, values=[[4], [7]])]).contradicted) == 1


@pytest.mark.parametrize("kind", ["counts", "voltages", "probabilities"])
@pytest.mark.parametrize("frequency", [-0.0275, 0.04])
def test_two_virtual_detunings_give_the_frequency_with_its_sign(kind, frequency):
    signs = [sweep("Ramsey", kind, fringe(frequency + each), detuning=each, seed=int(each > 0)) for each in (0.5, -0.5)]
    result = analyzed(*signs)
    assert holds(result.markovian_fit.detunings, frequency, 0.05) and holds(result.markovian_fit.t2, 24, 0.15)
    assert not result.markovian_fit.rivals and result.verdict.result == "undetermined" and not len(result.maps.times)


def test_probabilities_outside_0_to_1_are_not_clipped_and_given_errors_set_the_interval():
    rows = sweep("T1", "probabilities", np.exp(-TIMES / 8), 1, 2)
    (curve,) = (result := analyzed(rows)).curves
    assert curve.values.min() < -0.02 and np.allclose(curve.values, rows.values[:, 1])
    wide = analyzed(replace(rows, errors=np.full(rows.values.shape, 0.06))).markovian_fit.t1
    assert holds(result.markovian_fit.t1, 8, 0.2) and 1.7 < wide.std[0] / result.markovian_fit.t1.std[0] < 2.6


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "phase"), [("voltages", 1.0), ("counts", 0.6)])
def test_a_fringe_with_a_phase_is_neither_a_drive_nor_a_far_alias(kind, phase):
    fit = analyzed(
        sweep("Ramsey", kind, (1 - 0.9 * np.exp(-TIMES / 20) * np.cos(1.3 * TIMES + phase)) / 2)
    ).markovian_fit
    assert holds(fit.t2, 20, 0.2) and holds(fit.detunings, 1.3 / (2 * np.pi), 0.01) and len(fit.terms) == 4


@pytest.mark.slow
def test_a_flat_sweep_is_no_signal_and_gives_no_number():
    flat = sweep("echo", "voltages", 0.5, sequence="echo")
    nothing, beside = analyzed(flat), analyzed(flat, sweep("T1", "voltages", np.exp(-TIMES / 20), 1, 2))
    assert nothing.markovian_fit is None and [curve.signal for curve in nothing.curves] == [False]
    assert {curve.job: curve.signal for curve in beside.curves} == {"T1": True, "echo": False}
    assert holds(beside.markovian_fit.t1, 20, 0.2) and np.isnan(beside.markovian_fit.t2_echo.value[0])
    assert analyzed(sweep("Ramsey", "counts", 0.4)).markovian_fit is None


def test_the_pilot_finds_the_noise_and_no_signal_in_it():
    rng = np.random.default_rng(0)
    assert sum(len(pilots(TIMES, rng.normal(size=80))) > 1 for _ in range(100)) <= 1
    beats = [pilots(TIMES, fringe(0.2) + fringe(0.23) + rng.normal(0, 0.02, 80))[-1] for _ in range(10)]
    assert noise_of(beats) == pytest.approx(0.02, rel=0.08)


@pytest.mark.slow
def test_repeats_give_each_job_only_the_number_that_it_measured():
    times, echo = (20, 26, 17), (1 - np.exp(-TIMES / 45)) / 2
    fringes = [sweep(f"R{k}", "voltages", fringe(0.2, t2), seed=k) for k, t2 in enumerate(times)]
    result = analyzed(*fringes, *(sweep(f"E{k}", "voltages", echo, sequence="echo", seed=5 + k) for k in range(2)))
    t2, echoes = np.transpose([(job.numbers.t2.value[0], job.t2_echo.value[0]) for job in result.drift.jobs])
    assert t2[:3] == pytest.approx(times, rel=0.12) and echoes[3:] == pytest.approx([45, 45], rel=0.15)
    assert np.isnan([*t2[3:], *echoes[:3]]).all() and holds(result.markovian_fit.t2_echo, 45, 0.3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [85_101, 85_102, 85_103])
def test_two_exponential_decays_need_a_lorentzian_line_and_nothing_that_stood_in_for_it(seed):
    """With a spectrum and a contrast for each sweep beside the line, the echo's error is 6% to 10%."""
    fit = qlt.fit_device(qlt.Counts.from_readings(measure(Case(calibrated=True), np.random.default_rng(seed)), "us"))
    assert not fit.sweeps and fit.t2_echo.std[0] < 0.055 * ECHO and abs(fit.t2_echo.value[0] - ECHO) < 0.15 * ECHO
