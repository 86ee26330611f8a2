"""What the terminal says of the device model, of drift and of the causes of memory."""

from dataclasses import replace

import numpy as np
import pytest

import qlt
from qlt.device.results import Cause, Drift, FittedTerm, QubitNumbers, Rotation
from qlt.estimates import Estimate
from qlt.inference.results import Verdict
from qlt.notices import Notice
from qlt.report.terminal import WIDTH, summary_table
from tests.report.examples import around, drifting, example, prose, undetermined_from, with_fit


@pytest.fixture(scope="module")
def analysis():
    return example()[0]


def test_a_decay_that_is_over_by_the_first_wait_is_an_upper_bound(analysis):
    bounded = Estimate(*np.array([[np.nan] * 2, [np.nan] * 2, [0, np.nan], [7.9, np.nan]]))
    text = prose(with_fit(analysis, t2=bounded))
    assert "52.0] < 7.9 95 " in text and "27.0] not measured 191 " in text


def test_only_terms_beyond_the_usual_ones_are_listed_and_the_users_come_first(analysis):
    def term(kind, operator, qubits, coherent, value):
        return FittedTerm(f"{kind} {operator}", kind, operator, qubits, coherent, around(value, 0.002))

    terms = (
        term("dephasing", "ZI", (1,), False, 0.01),
        term("coupling", "ZZ", (1, 2), True, -0.09),
        term("exchange", "XX + YY", (1, 2), True, 0.04),
        term("own jump", "IX", (2,), False, 0.001),
    )
    text = prose(with_fit(analysis, terms=terms))
    assert "value your jump 2 IX 1/µs 0.0010 [-0.0010, 0.0030] ~ exchange 1-2 XX + YY rad/µs 0.0400 " in text
    assert "dephasing 1" not in text and "coupling 1-2" not in text


def test_wander_is_shown_only_where_it_is_told_from_zero(analysis):
    none = Estimate(*np.array([[0.1] * 2, [0.1] * 2, [0] * 2, [0.4] * 2]))
    assert "wander" not in prose(with_fit(analysis, wander=QubitNumbers(none, none, none))).lower()
    text = prose(with_fit(analysis, wander=QubitNumbers(none, none, around([0.0005, 0.002], 0.0005))))
    assert "detuning (kHz) qubit 2 none seen none seen 2.0 [1.5, 2.5]" in text


def test_the_worst_pulse_is_named_only_if_it_is_significant(analysis):
    errors = np.zeros((2, 7, 2))
    errors[1, 5, 0] = -0.02 * np.pi / 2
    assert '"measure X" on qubit 2, turns 2% too little' in prose(with_fit(analysis, pulses=around(errors, 0.004)))
    assert "pulses" not in prose(with_fit(analysis, pulses=around(errors, 0.03)))
    assert "measure X" not in prose(with_fit(analysis, pulses=around(errors, 0.004), p_value=0.0))


@pytest.mark.parametrize(("axis", "words"), [([1, 0, 0], "X"), ([0.6, 0.001, -0.8], "-0.8 Z + 0.6 X")])
def test_a_repeated_gate_is_told_by_its_angle_and_axis(axis, words):
    gate = Rotation(around(np.radians(90.5), np.radians(0.1)), around(axis, 0.01))
    text = prose(with_fit(example(1, time_unit="gates")[0], rotation=gate, alias_period=1.0))
    assert f"Each gate turns by 90.50 [90.40, 90.60] degrees about {words}." in text
    assert "modulo" not in text


def test_aliases_a_circuit_and_broken_times_are_notes_and_no_warnings(analysis):
    text = prose(with_fit(analysis, alias_period=0.2, circuit=np.eye(16), broken_times=(2.5,)))
    assert "known only modulo 200 kHz" in text
    assert "a fixed circuit before every wait" in text
    assert "(t = 2.5 µs set aside)" in text
    assert "Warnings" not in text


def test_a_cause_that_a_release_stored_with_the_verdict_is_listed(analysis):
    cause = Cause(2, "dispersive", around(0.06, 0.001), around(0.99, 0.04), 12.0)
    text = prose(replace(analysis, verdict=Verdict("non_markovian", "Memory.", causes=(cause,))))
    assert "dispersive, at qubit 2 ζ (kHz) 60.0 [59.0, 61.0] starts in 1 (%) 99.0 [95.0, 100.0]" in text


def test_drift_is_told_once_with_each_jobs_numbers(analysis):
    text = prose(drifting(analysis))
    assert text.count("It drifted.") == 1
    assert "2 b 2023-11-14 23:13 UTC 1 35.0 [33.0, 37.0]" in text
    assert "Drift" not in prose(replace(analysis, drift=Drift()))


@pytest.mark.parametrize("name", ["x" * 200, "a\x1b[2J\nb"])
def test_a_jobs_name_cannot_spoil_the_terminal(analysis, name):
    text = summary_table(drifting(analysis, name))
    assert max(map(len, text.splitlines())) <= WIDTH and "\x1b" not in text and "\nb" not in text


def test_a_poor_model_does_not_lead_and_nothing_is_said_twice(analysis):
    warnings = (
        Notice("poor_device_fit", "The device model fits poorly."),
        Notice("undetermined_generator", "too dark"),
    )
    text = prose(replace(undetermined_from(with_fit(analysis, p_value=0.0), 3, "too dark"), warnings=warnings))
    assert text.index("Generator") < text.index("T1")
    assert text.count("fits poorly") == text.count("too dark") == 1


def test_a_p_value_is_never_one(analysis):
    assert "(χ²/dof = 1.01, p > 0.5)" in prose(with_fit(analysis, p_value=0.9999))
    assert "None (p > 0.5)." in prose(replace(analysis, verdict=Verdict("not_detected", "None (p = 1).", 1.0)))


@pytest.mark.slow
def test_what_a_real_analysis_warns_of_is_said_once():
    counts = example(1)[1].counts
    scattered = counts.table.copy()
    scattered[:, 2] = np.array([300, 700])
    text = prose(qlt.analyze(replace(counts, table=scattered), bootstrap=0))
    assert text.count("device model fits poorly") == 1
    text = prose(qlt.analyze(replace(counts, table=counts.table * (np.arange(3) < 2)[:, None]), bootstrap=20))
    assert text.count("no Z basis") == text.count("generator is undetermined") == 1
