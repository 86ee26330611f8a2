"""Echoes, hidden systems and spectra, from closed-form counts to the terminal, the figures, a chip and the metrics."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import qlt
from qlt.counts.settings import preparation_labels
from qlt.device.findings import examine
from qlt.device.results import SweepNumbers
from qlt.inference.chip.combine import combine
from qlt.notices import kinds, of_kind
from qlt.pipeline.runs.storage import Models, save
from qlt.pipeline.tracking.chip_metrics import chip_numbers
from qlt.pipeline.tracking.metrics import headline, noise_rows
from qlt.predictions.learned import Learned
from qlt.report.figures.model_rates import model_rates_figure
from qlt.report.figures.sequences import sequence_figure
from qlt.report.tables.comparison import comparison_table
from qlt.report.terminal import chip_screen
from qlt.report.views.chip import ChipView
from qlt.report.views.view import View
from tests.chip.samples import lone_qubit, qubits_in
from tests.report.examples import around, prose, with_fit

TIMES = np.linspace(1, 60, 40)
WHITE, STATIC, ZETA, DETUNING = 1 / 40, 1 / 30, 0.05, 0.08
Y_PLUS = preparation_labels(1).index("Y+")


def ramsey(t):
    """White and static noise, and a spectator that is as often up as down."""
    return np.exp(-WHITE * t - (STATIC * t) ** 2) * np.cos(np.pi * ZETA * t) * np.cos(2 * np.pi * DETUNING * t)


def echo(t):
    return np.exp(-WHITE * t)


def sweep(signal, seed):
    table = np.zeros((len(TIMES), 6, 3, 2), dtype=int)
    zeros = np.random.default_rng(seed).binomial(20_000, (1 + signal) / 2)
    table[:, Y_PLUS, 1] = np.column_stack([zeros, 20_000 - zeros])
    return qlt.Counts(TIMES, table, time_unit="us")


@cache
def measured(free_waits=None):
    free = sweep(ramsey(TIMES), 0)
    if free_waits == 1:  # One wait tells the detuning from the decay only with both quadratures.
        free.table[:, Y_PLUS, 0] = sweep(ramsey(TIMES) * np.tan(2 * np.pi * DETUNING * TIMES), 3).table[:, Y_PLUS, 1]
    kept = {"times": free.times[:free_waits], "table": free.table[:free_waits]}
    counts = replace(free, **kept, pulsed={"echo": sweep(-echo(TIMES), 1)})
    return qlt.analyze(counts, bootstrap=0 if free_waits is None else 5), counts


def line(axes):
    return next(each.get_data() for each in axes.lines if each.get_label() == "_model")


@pytest.mark.slow
@pytest.mark.parametrize(("free_waits", "missing"), [(0, "free waits, without pulses"), (1, "a second free wait")])
def test_pulsed_rows_give_a_device_model_and_the_rest_asks_for_free_waits(free_waits, missing, tmp_path):
    result, counts = measured(free_waits)
    assert result.markovian_fit.t2_echo.value == pytest.approx([1 / WHITE], rel=0.05)
    assert result.verdict.missing == (missing,) and result.verdict == qlt.check_divisibility(counts)
    save(Models(result), tmp_path / "models.npz")
    stored = qlt.load_analysis(tmp_path)
    assert stored.summary() == result.summary() and len(stored.summary()["maps"]) == free_waits
    assert headline(stored.summary())["markovian_fit/t2_echo/1"] == result.markovian_fit.t2_echo.value[0]
    in_full = prose(replace(stored, curves=()))  # As for two qubits, which get no short answer.
    assert "echo at 40 times from 1 to 60 µs" in in_full and "free waits, and" in in_full


@pytest.mark.slow
def test_pulsed_rows_alone_get_a_page_with_or_without_a_device_model(tmp_path, monkeypatch):
    result, counts = measured(0)
    page = qlt.write_report(tmp_path, replace(result, curves=()), counts).read_text()
    assert "figures/sweeps.pdf" in page and 'href="#maps"' not in page and "need free waits" in page
    monkeypatch.setattr(examine, "_failure", lambda fit: "its fit diverged")
    failed = qlt.analyze(counts)
    assert "no_device_model" in kinds(failed.warnings) and "its fit diverged" in prose(failed)
    assert "its fit diverged" in qlt.write_report(tmp_path, failed, counts).read_text()
    assert not (tmp_path / "figures" / "sweeps.pdf").exists()


@pytest.mark.slow
def test_the_lines_are_the_whole_model_between_the_waits():
    result, counts = measured()
    for axes, truth in zip(sequence_figure(View(result, counts=counts)).axes[::2], (ramsey, echo), strict=True):
        times, values = line(axes)
        assert_allclose(values, truth(times), atol=0.015)
    times, values = line(qlt.plot_ramsey(result, counts, ax=Figure().subplots()))
    assert len(times) > 4 * len(TIMES)
    assert_allclose(values, ramsey(times), atol=0.03)


def test_the_models_rates_are_not_joined_across_the_zero_of_a_beat():
    (axes,) = model_rates_figure(View(measured()[0])).axes
    times, highest = axes.lines[1].get_data()
    assert times[np.flatnonzero(np.isnan(highest))[0] - 1] == pytest.approx(1 / (2 * ZETA), abs=0.5)


def test_the_points_of_a_sequence_are_its_counts_whatever_the_model():
    result, counts = measured()
    other = replace(counts, pulsed={"echo": sweep(-0.5 * echo(TIMES), 2)})
    axes = qlt.plot_sequence(result, other, "Echo", ax=Figure().subplots())
    points = next(each.get_ydata() for each in axes.lines if each.get_marker() == "o")
    assert_allclose(points, other.pulsed["echo"].table[:, Y_PLUS, 1] @ [-1, 1] / 20_000)
    with pytest.raises(qlt.QltError, match="no pulsed rows of xy4; they have echo"):
        qlt.plot_sequence(result, counts, "xy4")


def test_a_sweeps_own_contrast_and_offset_are_drawn_told_and_logged():
    counts = lone_qubit(10)
    own = SweepNumbers("free", False, around([0.8], 0.02), None, around(0.05, 0.01))
    plain = qlt.analyze(counts, bootstrap=0)
    result = with_fit(plain, sweeps=(own,), pi_pulses=around([[np.radians(2), 0.001]], 0.0005))
    times, values = line(qlt.plot_coherence(result, counts, ax=Figure().subplots()))
    assert_allclose(values, 0.8 * np.exp(-(times + 0.05) / plain.markovian_fit.t2.value[0]), rtol=1e-6)
    assert "time offset (ns) free 0.800 [0.780, 0.820] 50 [40, 60]" in prose(result)
    assert "qubit 1 2.000 [1.971, 2.029] 0.10 [0.05, 0.15]" in prose(result)
    metrics = headline(result.summary())
    assert [metrics[name] for name in ("sweep/1/contrast/1", "sweep/1/offset")] == [0.8, 0.05]
    assert metrics["markovian_fit/pi_pulse_infidelity/1"] == 0.001


def test_an_echo_that_was_not_measured_is_a_range_and_never_a_number():
    result = qlt.analyze(lone_qubit(10), bootstrap=0)
    result = with_fit(result, t2_echo=replace(around([17.77], 1), low=np.array([11.0]), high=np.array([21.0])))
    assert "(11 to 21)" in prose(result) and "17.8" not in prose(result)
    assert "markovian_fit/t2_echo/1" not in headline(result.summary())
    assert "echo" not in comparison_table({"a": result}) and "fits poorly" not in comparison_table({"a": result})
    assert np.isnan(combine({"q0": result}).qubits["q0"].t2_echo.value)
    with pytest.raises(qlt.QltError, match="no spectrum for qubit 1"):
        qlt.plot_spectrum(result)


def test_the_spectrum_is_drawn_in_hertz_and_the_metrics_hold_the_memory():
    result = measured()[0]
    (spectrum,), metrics = result.markovian_fit.spectra, headline(result.summary())
    axes = qlt.plot_spectrum(result, ax=Figure().subplots())
    assert (axes.get_xscale(), axes.get_yscale(), axes.get_xlabel()) == ("log", "log", "frequency (kHz)")
    # White noise of the one-sided density S dephases at the rate π² S.
    assert axes.lines[0].get_ydata()[-1] == pytest.approx(1e6 * WHITE / np.pi**2, rel=0.1)
    assert [row["noise/density"] for row in noise_rows(result.summary())] == spectrum.density.value.tolist()
    assert metrics["hidden_system/1/frequency"] == pytest.approx(ZETA, rel=0.02)
    assert "dispersive, at qubit 1 ζ (kHz)" in prose(result)
    assert "density (Hz²/Hz)" in prose(replace(result, curves=()))
    assert "T2 echo (µs)" in comparison_table({"a": result})


def test_a_spectrum_alone_counts_as_memory_in_predictions():
    fit = replace(measured()[0].markovian_fit, hidden_systems=(), joint_generator=None, warnings=())
    assert Learned.of(fit).remembers and not Learned.of(replace(fit, spectra=())).remembers


@pytest.mark.usefixtures("no_figures")
def test_the_report_shows_how_well_each_sequence_is_predicted_when_left_out(tmp_path):
    result, counts = measured()
    page = qlt.write_report(tmp_path, result, counts).read_text()
    free, pulsed = result.markovian_fit.held_out
    assert all(f">{miss:.4f}<" in page for each in (free, pulsed) for miss in (each.miss, each.shot_noise))
    assert result.summary()["markovian_fit"]["held_out"][1]["miss"] == pulsed.miss


def test_a_chip_lists_echoes_and_memory_by_physical_qubit_whatever_the_verdict():
    chip = combine({"q4": measured(0)[0], "q7": measured()[0], "q9": qlt.analyze(lone_qubit(10), bootstrap=0)})
    numbers = chip_numbers(chip.summary())
    assert chip.qubits["q7"].t2_echo.value == pytest.approx(1 / WHITE, rel=0.05)
    assert [(row["qubit"], round(row["frequency"], 3)) for row in numbers.tables["hidden_systems"]] == [("q7", ZETA)]
    assert {row["noise/qubit"] for row in numbers.tables["noise"]} == {"q7"}
    assert numbers.headline["chip/t2_echo/median"] == pytest.approx(1 / WHITE, rel=0.05)
    notes = list(ChipView(chip).memory_notes())
    assert list(map(qubits_in, notes)) == [["q7"], ["q7"]] and all(note in chip_screen(chip) for note in notes)
    assert "* marks" not in chip_screen(replace(chip, doubtful={}))


def test_a_chip_warns_once_of_every_t2_beyond_the_last_wait():
    counts = lone_qubit(10)
    short = qlt.analyze(replace(counts, times=counts.times[:2], table=counts.table[:2], jobs=()), bootstrap=0)
    chip = combine({"q2": short, "q3": qlt.analyze(counts, bootstrap=0), "q5": short})
    assert [qubits_in(text) for text in of_kind("t2_beyond_waits", chip.warnings)] == [["q2", "q5"]]
