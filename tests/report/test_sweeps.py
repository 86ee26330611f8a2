"""The short answer for sweeps, from simulated folders of a lab."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import qlt
from qlt.counts.readings import Readings
from qlt.device.findings.silence import are_silent
from qlt.report.figures.sweeps import sheets
from qlt.report.terminal import summary_table
from qlt.report.text.formatting import NOT_MEASURED
from qlt.report.views.sweeps import NO_SIGNAL, NOT_DETERMINED, SweepsView
from qlt.report.views.view import View
from tests.counts.lab_folders import fringe, qualibrate, voltages
from tests.pipeline.helpers import as_a_user, snapshot, summary

TIMES = np.arange(1, 41) * 0.5
Z_MINUS, X_MINUS, X, Z = 1, 3, 0, 2


def sweep(job, excited, preparation, basis, stamp=None):
    """In ns, which the answer must not show."""
    ones = np.random.default_rng(len(job) + (stamp or 0)).binomial(2000, 0.05 + 0.9 * excited)
    labels = ["free"] * 40, [[preparation]] * 40, [[basis]] * 40
    return Readings(job, stamp, "counts", 1e3 * TIMES, *labels, np.column_stack([2000 - ones, ones]))


def answer_of(*sweeps):
    result = qlt.analyze(replace(qlt.Counts.from_readings(sweeps, "ns"), readings=()), bootstrap=0)
    return SweepsView.of(View(result))


@cache
def ramsey():
    return answer_of(sweep("fringe", fringe(TIMES, 0.3), X_MINUS, X))


def value(cell):
    return float(cell.split()[0].lstrip("±"))


def test_a_lone_fringe_gets_its_numbers_first_in_lab_units_and_no_stage_of_the_tomography():
    answer = ramsey()
    t1, t2, echo, detuning = answer.cells[""].values()
    assert (t1, echo, detuning[0]) == (NOT_MEASURED, NOT_MEASURED, "±")
    assert (value(t2), value(detuning)) == (pytest.approx(10, rel=0.05), pytest.approx(300, abs=2))
    lines = summary_table(answer.widest.analysis).splitlines()
    assert t2 in lines[3] and len(lines) <= 10 and not answer.warnings
    assert set(answer.widest.analysis.warnings) <= set(answer.widest.analysis.markovian_fit.warnings)


def test_the_figure_has_the_points_the_fit_and_the_residuals():
    ((name, figure),) = sheets(ramsey())
    (points, fit), (misses, _) = (axes.lines for axes in figure.axes)
    assert name == "sweeps"
    assert_allclose(points.get_xdata(), TIMES)
    assert_allclose(points.get_ydata(), sweep("fringe", fringe(TIMES, 0.3), X_MINUS, X).values[:, 1] / 2000)
    assert_allclose(fit.get_ydata(), 0.05 + 0.9 * fringe(fit.get_xdata(), 0.3), atol=0.015)
    assert np.std(misses.get_ydata()) == pytest.approx(1, abs=0.3)


@pytest.mark.slow
def test_no_signal_is_told_from_a_number_that_is_open_and_from_a_long_lifetime():
    dead = answer_of(flat := sweep("flat", 0.55 + 0 * TIMES, Z_MINUS, Z))
    assert (dead.cells[""]["T1"], dead.widest.analysis.markovian_fit) == (NO_SIGNAL, None)
    half = answer_of(flat, sweep("fringe", fringe(TIMES, 0.3), X_MINUS, X))
    assert half.cells[""]["T1"] == NO_SIGNAL and np.isnan(half.widest.analysis.markovian_fit.t1.low)
    assert answer_of(sweep("slow", np.exp(-TIMES / 1e5), Z_MINUS, Z)).cells[""]["T1"] != NO_SIGNAL
    result = ramsey().widest.analysis
    open_fit = replace(result.markovian_fit, t2=result.markovian_fit.t2.scaled(np.nan))
    assert SweepsView.of(View(replace(result, markovian_fit=open_fit))).cells[""]["T2*"] == NOT_DETERMINED


def test_a_phase_between_the_pulses_does_not_pass_for_a_fast_alias():
    times = 0.016 + 0.2 * np.arange(40)
    excited = [0.5 + 0.45 * np.exp(-times / 6) * np.cos(2 * np.pi * (0.03 + d) * times + 0.4) for d in (-0.5, 0.5)]
    ones = np.random.default_rng(0).binomial(300, np.ravel(excited))
    rows = np.tile(times, 2), ["free"] * 80, [[X_MINUS]] * 80, [[X]] * 80, np.column_stack([300 - ones, ones])
    counts = qlt.Counts.from_readings([Readings("", None, "counts", *rows, None, np.repeat([-0.5, 0.5], 40))], "us")
    result = qlt.analyze(counts, bootstrap=0)
    assert abs(result.markovian_fit.detunings.value[0]) < 0.1
    points, *_ = qlt.plot_ramsey(result, counts, ax=Figure().subplots()).lines
    assert_allclose(points.get_xdata(), times)


def test_an_outcome_2_that_never_comes_is_no_lack_of_signal():
    (curve,) = ramsey().widest.analysis.curves
    kept = replace(curve, preparation="Z-", basis="Z", signal=False, values=0 * curve.values + 0.95)
    never = replace(kept, outcome=2, values=0 * curve.values)
    assert not are_silent([kept, never]) and are_silent([replace(never, outcome=1)])


def test_repeats_give_a_history_against_the_time_of_day():
    lifetimes = [8, 12, 6]
    answer = answer_of(*(sweep(f"run {k}", np.exp(-TIMES / t1), Z_MINUS, Z, 600 * k) for k, t1 in enumerate(lifetimes)))
    assert_allclose([value(row[-1]) for row in answer.history_table.rows], lifetimes, rtol=0.06)
    (axes,) = dict(sheets(answer))["drift"].axes
    assert_allclose(axes.lines[1].get_xydata(), np.column_stack([[0, 10, 20], lifetimes]), rtol=0.06)


@pytest.mark.slow
def test_the_command_answers_for_each_qubit_of_a_folder_and_leaves_it_as_it_was(tmp_path, monkeypatch, capsys):
    points = voltages(np.array([np.exp(-TIMES / 7), 0 * TIMES]))
    run = qualibrate(tmp_path, "T1<b>", TIMES, ["qC1", "D3"], {"I": points.real, "Q": points.imag})
    before = snapshot(run)
    with as_a_user(tmp_path, monkeypatch) as command:
        command(str(run), "tracking=none", "chip.workers=1", "progress=false", "output_dir=out")
    rows = {line.split()[0]: line for line in capsys.readouterr().out.splitlines() if line.strip()}
    assert value(rows["qC1"].removeprefix("  qC1")) == pytest.approx(7, rel=0.05) and NO_SIGNAL in rows["D3"]
    qubits = summary(tmp_path / "out")["chip"]["qubits"]
    assert (qubits["qC1"]["t1"]["value"], qubits["D3"]["t1"]["value"]) == (pytest.approx(7, rel=0.05), None)
    assert qlt.read_patches(tmp_path / "out" / "counts.csv") == qlt.read_patches(run)
    assert snapshot(run) == before and "T1<b>" not in (tmp_path / "out" / "report.html").read_text()
    assert sorted(path.name for path in (tmp_path / "out" / "figures").iterdir()) == ["sweeps.pdf", "sweeps.png"]
