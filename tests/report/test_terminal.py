import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from qlt.estimates import Convergence, Estimate
from qlt.inference.results import Accuracy, Verdict
from qlt.report.terminal import WIDTH, summary_table
from qlt.report.text import wording
from tests.report.examples import example, prose, undetermined_from, with_fit, with_steps


@pytest.fixture(scope="module")
def analysis():
    return example()[0]


def test_the_verdict_comes_first_in_its_own_words(analysis):
    verdict = Verdict("non_markovian", "Coherence revives between 2 and 3 µs.", 0.001, ((2, 3),))
    text = prose(replace(analysis, verdict=verdict))
    assert f"Verdict: {verdict.statement} Device model" in text
    assert text.index("Verdict") < text.index("T1") < text.index("Generator")


def test_an_undetermined_verdict_names_what_is_missing(analysis):
    verdict = Verdict("undetermined", "The data cannot answer.", missing=("preparations Z+ and Z-",))
    assert "Verdict: The data cannot answer. Missing: preparations Z+ and Z-" in prose(
        replace(analysis, verdict=verdict)
    )


def test_lifetimes_and_frequencies_are_in_lab_units_on_the_right_qubits(analysis):
    text = prose(analysis)
    assert "T1 (µs) T2* (µs) detuning (kHz) 1 50.0 [48.0, 52.0] 100.0 [98.0, 102.0] 95 [90, 100] 2 25.0 " in text
    assert "ZZ coupling (kHz) ZZ term of H (rad/µs) 1-2 -57 [-62, -52] -0.090 [-0.095, -0.085]" in text


@pytest.mark.parametrize(("unit", "microsecond"), [("s", 1e-6), ("ns", 1e3)])
def test_the_same_device_reads_the_same_whatever_unit_its_counts_use(analysis, unit, microsecond):
    assert summary_table(example(time_unit=unit, microsecond=microsecond)[0]) == summary_table(analysis)


def test_without_a_time_unit_none_is_invented():
    text = prose(example(time_unit=None)[0])
    assert "T1 T2* detuning (cycles/time) 1 50.0" in text
    assert not re.search("µs|Hz", text)


def test_the_largest_terms_lead_and_a_rate_like_zero_is_marked(analysis):
    text = prose(analysis)
    assert "h IZ (rad/µs) h ZI (rad/µs) h ZZ (rad/µs) 1 0.600 [0.595, 0.605] 0.300 [0.295, 0.305] -0.090 " in text
    assert "γ15 (1/µs) R2 1 0.080 [0.075, 0.085] 0.040 [0.035, 0.045] 0.000 [-0.005, 0.005] ~ 0.9500" in text
    assert "~ marks a value that cannot be told from zero" in text
    assert wording.NEGATIVE_RATES not in text and wording.TOO_FAST_NOTE not in text


def test_without_resampling_nothing_is_marked_and_the_table_says_why():
    text = prose(example(reach=np.nan)[0])
    assert wording.NO_INTERVALS in text
    assert "no bootstrap" in text
    assert not re.search(r"\[|~|\bnan\b|95%", text)


@pytest.mark.parametrize(("first", "row", "numbers"), [(2, "3 and 4", 2), (0, "1, 2, 3 and 4", 0)])
def test_an_undetermined_generator_shows_its_reason_and_no_number(analysis, first, row, numbers):
    text = prose(undetermined_from(analysis, first))
    assert f"undetermined at t = {row} µs: the map is singular within noise" in text
    assert text.count("0.600") == text.count("0.080") == numbers


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, "fits the data (χ²/dof = 1.01, p = 0.45)"),
        ({"chi2": 900.0, "p_value": 0.0}, "fits poorly (χ²/dof = 9, p < 1e-06)"),
        ({"p_value": np.nan}, "could not be tested"),
        ({"convergence": Convergence(False)}, "did not converge"),
    ],
)
def test_the_device_model_says_how_well_it_fits(analysis, changes, expected):
    assert expected in prose(with_fit(analysis, **changes))


def test_an_infinite_t1_is_a_bound_and_an_unknown_one_is_no_number(analysis):
    bounded = Estimate(*np.array([[np.inf, np.nan], [np.nan, np.nan], [400, np.nan], [np.inf, np.nan]]))
    assert re.search("1 > 400 .* 2 not measured ", prose(with_fit(analysis, t1=bounded)))
    assert "1 no decay seen " in prose(with_fit(analysis, t1=Estimate.bare(np.full(2, np.inf))))


def test_one_time_gives_spam_and_its_map():
    text = prose(example(times=[5.0])[0])
    assert "one time, t = 5 µs" in text
    assert "There is no generator: it needs at least two times" in text
    assert "Gauge The initial state is as pure as the counts allow. Maps R2 0.9900" in text


@pytest.mark.parametrize(("qubits", "times"), [(1, 200), (3, 4)])
def test_the_table_stays_short_and_narrow(qubits, times):
    lines = summary_table(example(qubits, np.linspace(0.1, 20, times))[0]).splitlines()
    assert len(lines) <= 35
    assert max(map(len, lines)) <= WIDTH


def test_a_few_determined_times_among_many_are_not_skipped():
    analysis = example(1, np.arange(1.0, 101))[0]
    reasons = tuple("" if k == 3 else "singular" for k in range(100))
    assert " 4 0.300 [0.295, 0.305] " in prose(replace(analysis, undetermined=reasons))


def test_only_simulated_data_are_called_simulated(analysis):
    assert "simulated" not in prose(analysis, "counts.csv").lower()
    assert prose(analysis, "Aer", True).startswith("SIMULATED DATA: Aer")
    text = prose(
        replace(analysis, accuracy=Accuracy(0.99, 0.98, np.array([0.9, 0.95]), np.array([0.1, 0.3, np.nan, 0.2])))
    )
    assert text.startswith("SIMULATED DATA")
    assert "0.9900 (state), 0.9800 (POVM), 0.9000 to 0.9500 (maps); mean relative error of the generator 0.2" in text


def test_warnings_failed_samples_and_unconverged_fits_are_all_told(analysis):
    record = replace(analysis.bootstrap, failed=3)
    text = prose(replace(analysis, warnings=("Odd.", "Odder."), bootstrap=record, convergence=Convergence(False)))
    assert "200 bootstrap samples (3 failed)" in text
    assert text.endswith("Warnings - Odd. - Odder. - Generator: the fit did not converge.")


def test_maps_that_misfit_or_are_undetermined_are_counted(analysis):
    maps = replace(analysis.maps, p_value=np.array([1e-9, 0.0008, 0.5, np.nan]), determined=np.arange(4) < 3)
    assert "exceed shot noise at 1 of 3 times; the settings do not determine 1 of 4 maps" in prose(
        replace(analysis, maps=maps)
    )


def test_a_systematic_difference_between_steps_is_counted(analysis):
    assert "1 of 2 estimates from another dt differ beyond shot noise" in prose(with_steps(analysis))


def test_a_file_name_cannot_steer_the_terminal(analysis):
    assert summary_table(analysis, "a\x1b[2J\udcff.csv").startswith(r"a\x1b[2J\udcff.csv")


@pytest.mark.slow
def test_the_table_needs_no_matplotlib():
    script = "import sys, qlt.report.terminal; print('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "False\n"
