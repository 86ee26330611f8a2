from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import chdtrc

import qlt
from qlt.device.results import Cause, Drift
from qlt.estimates import Estimate, lifetime, normal_estimate
from qlt.inference.chip.combine import combine
from qlt.inference.chip.pooling import UNKNOWN, pool, pool_lifetimes
from qlt.inference.chip.verdict import chip_verdict
from qlt.inference.results import Verdict
from qlt.notices import kinds, of_kind
from qlt.report.terminal import chip_screen
from qlt.report.views.chip import ChipView
from tests.chip.samples import lone_qubit, qubits_in


def normal(value, std):
    return normal_estimate(np.asarray(value, dtype=float), np.asarray(std, dtype=float))


def own_verdict(p_value, *causes):
    return Verdict("non_markovian" if p_value <= 0.05 else "not_detected", "", p_value, causes=causes)


def test_the_pooled_estimate_weighs_by_inverse_variance_and_skips_the_unknown():
    pooled = pool([normal(1, 3), UNKNOWN, normal(2, 4)]).estimate
    assert (pooled.value, pooled.std) == pytest.approx(((16 + 18) / 25, 12 / 5))
    assert np.isnan(pool([UNKNOWN, UNKNOWN]).estimate.value)


def test_pooled_lifetimes_cover_the_truth_although_some_estimates_are_infinite():
    rng, errors = np.random.default_rng(0), np.array([0.1, 0.15, 0.6])
    draws = [[lifetime(normal(rng.normal(1, std), std)) for std in errors] for _ in range(600)]
    pooled = [pool_lifetimes(each) for each in draws]
    assert any(np.isinf(each[2].value) for each in draws)
    assert 0.93 < np.mean([each.estimate.low < 1 < each.estimate.high for each in pooled]) < 0.985
    assert 0.02 < np.mean([each.p_value < 0.05 for each in pooled]) < 0.08


def test_a_large_chip_is_marked_once_in_twenty_at_most_although_its_errors_are_a_little_small():
    """The chance is exact, from the normal tail beyond the smallest difference that is marked."""
    comparisons = 3 * 148  # of the heavy-hex chip's qubits that lie in several pairs
    for size in (2, 3):
        chi2s = np.arange(10, 40, 0.1)
        spreads = [[normal(sign * np.sqrt(chi2 / 2), 1) for sign in (-1, 1, 0)[:size]] for chi2 in chi2s]
        marked = chi2s[[pool(each).p_value < 0.05 / comparisons for each in spreads]].min()
        assert comparisons * chdtrc(size - 1, marked / 1.07**2) < 0.05
        assert marked < 5**2


def test_of_bounds_alone_the_loosest_is_kept():
    bounds = [Estimate(*np.array([np.nan, np.nan, 0, high])) for high in (0.2, 0.5)]
    assert pool_lifetimes([*bounds, UNKNOWN]).estimate.high == 0.5


def test_a_chip_without_memory_is_flagged_once_in_twenty():
    chips = np.random.default_rng(0).random((1500, 30))
    verdicts = [chip_verdict({f"q{k}": own_verdict(p) for k, p in enumerate(chip)}) for chip in chips]
    assert 0.03 < np.mean([verdict.result == "non_markovian" for verdict in verdicts]) < 0.065


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.lists(st.floats(0, 0.2), min_size=1, max_size=8))
def test_the_result_the_p_value_and_the_named_patches_agree(p_values):
    verdict = chip_verdict({f"q{k}": own_verdict(p) for k, p in enumerate(p_values)})
    assert verdict.p_value == pytest.approx(min(1, len(p_values) * min(p_values)))
    assert (verdict.result == "non_markovian") == bool(verdict.patches) == (verdict.p_value <= 0.05)
    assert {*verdict.patches, *verdict.suspects} == {f"q{k}" for k, p in enumerate(p_values) if p <= 0.05}


def test_a_cause_is_named_by_its_physical_qubit_and_untested_patches_are_named_too():
    first, second = (Cause(qubit, "dispersive", normal(qubit, 0.1), normal(0.5, 0.1), qubit) for qubit in (1, 2))
    verdicts = {"q3-q7": own_verdict(1e-5, second), "q7-q8": own_verdict(1e-6, first), "q1": own_verdict(0.04, first)}
    verdict = chip_verdict(verdicts | {"q0": own_verdict(0.5), "q9": Verdict("undetermined", "")}, failed=["q5"])
    assert (verdict.patches, verdict.suspects, verdict.untested) == (("q7-q8", "q3-q7"), ("q1",), ("q9", "q5"))
    assert [(cause.qubit, cause.frequency.value) for cause in verdict.causes] == [("q7", 2)]
    assert qubits_in(verdict.statement) == ["q7-q8", "q3-q7", "q7", "q1", "q9", "q5"]
    assert chip_verdict({"q0": own_verdict(0.5)}, failed=["q1", "q2"]).result == "undetermined"


def test_a_qubit_whose_patches_disagree_is_flagged_and_its_interval_holds_both():
    single = qlt.analyze(lone_qubit(10), bootstrap=0)

    def pair(*t1):
        rates = normal(1 / np.array(t1), [0.001, 0.001])
        numbers = {"t1": lifetime(rates), "t2": lifetime(normal([0.1, 0.1], [0.01, 0.01]))}
        numbers |= {"detunings": normal([0, 0], [1, 1]), "couplings": normal([0], [1]), "generator_errors": None}
        numbers |= {"echoed": np.zeros(2, dtype=bool)}
        fit = replace(single.markovian_fit, hamiltonian=normal(np.zeros(15), np.ones(15)), **numbers)
        return replace(single, markovian_fit=fit)

    chip = combine({"q0-q1": pair(10, 20), "q2-q1": pair(30, 10), "q2-q3": pair(30.5, 10)})
    assert {name: qubit.disagree for name, qubit in chip.qubits.items() if qubit.disagree} == {"q1": ("t1",)}
    assert chip.qubits["q1"].t1.low < 10 < 20 < chip.qubits["q1"].t1.high
    assert kinds(chip.warnings)[0] == "patches_disagree" and "T1 of q1" in chip.warnings[0]
    assert ChipView(chip).qubit_table(["q1"]).rows[0][1].endswith("†")


def test_a_poor_fit_marks_its_numbers_and_drift_is_corrected_for_the_patches():
    good = qlt.analyze(lone_qubit(10), bootstrap=0)
    poor = replace(good, markovian_fit=replace(good.markovian_fit, p_value=1e-9), drift=Drift("detected", "", 1e-4))
    chip = combine(
        {
            "q0": replace(good, drift=Drift("detected", "", 0.04)),
            "q1": poor,
            "q2": replace(good, drift=Drift("not_detected", "", 0.6)),
        }
    )
    assert list(chip.summary()["chip"]["doubtful"]) == ["q1"]
    assert [row[1].endswith("*") for row in ChipView(chip).qubit_table(["q0", "q1"]).rows] == [False, True]
    (drift,) = of_kind("drift", chip.warnings)
    assert qubits_in(drift) == ["q1"] and drift in chip_screen(chip)


def test_a_dead_readout_is_a_warning_of_the_chip_that_names_the_physical_qubit():
    live, rng = lone_qubit(10), np.random.default_rng(0)
    coins = {name: rng.multinomial(getattr(live, name).sum(axis=-1), [0.7, 0.3]) for name in ("table", "calibration")}
    good, dead = (qlt.analyze(counts, bootstrap=0) for counts in (live, replace(live, **coins)))
    chip = combine({"q4": good, "q7": dead, "q8-q9": "qubit 2 needs a Z+ or Z- preparation"})
    assert np.isnan(chip.qubits["q7"].t1.value)
    assert (kinds(chip.warnings)[0], qubits_in(chip.warnings[0])) == ("failed_patch", ["q8-q9", "q9"])
    (warning,) = of_kind("dead_readout", chip.warnings)
    assert qubits_in(warning) == ["q7"] and warning in " ".join(chip_screen(chip).split())
    all_dead = combine({"q5": dead, "q7": dead})
    assert [qubits_in(text) for text in of_kind("dead_readout", all_dead.warnings)] == [["q5", "q7"]]
    for each in (chip, all_dead, combine({"q7": dead})):
        assert "qubit 1" not in " ".join([*each.warnings, each.verdict.statement])
