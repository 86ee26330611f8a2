"""Each piece of the verdict's level, exactly. Counting false alarms would need thousands of trials to be as sharp."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import t as student

from experiments.studies.models import GOOD_SPAM, RandomLindbladian, Scenario, explicit
from qlt.inference.verdict import decision, evidence
from qlt.inference.verdict.negativity import NegativityTest, adjusted_p_values
from qlt.inference.verdict.revival import RevivalTest, assess_revival
from qlt.inference.verdict.window_statistic import WindowStatistic
from qlt.inference.verdict.windows import find_windows
from tests.devices import series_of


def unitary(qubits, seed=0):
    device = Scenario(RandomLindbladian(qubits, **GOOD_SPAM), explicit([0.5, 1, 1.5, 2])).acquire(seed)
    return series_of(device.counts), device.truth.maps


def with_maps(series, ptm):
    return replace(series, noise=replace(series.noise, ptm=ptm))


def statistic_of(series):
    return WindowStatistic(series, find_windows(series), series.noise.draw(np.random.default_rng(0), 48))


@pytest.mark.parametrize(
    ("negativity", "revival", "result"),
    [
        (0.0299, 1, "non_markovian"),
        (1, 0.00499, "non_markovian"),
        (0.0301, 1, "not_detected"),
        (1, 0.00501, "not_detected"),
        (0.0301, 0.00501, "not_detected"),
    ],
)
def test_the_two_tests_spend_three_percent_and_half_a_percent(negativity, revival, result, monkeypatch):
    found = NegativityTest(negativity, [(0.5, 1)], -0.1, -0.1, (0.5, 1))
    monkeypatch.setattr(evidence, "assess_negativity", lambda *_: found)
    monkeypatch.setattr(evidence, "assess_revival", lambda *_: RevivalTest(revival, [(0.5, 1)], 0.1, 0.1))
    verdict = decision.judge(unitary(1)[0], None, 0, None)
    assert verdict.result == result and verdict.p_value == pytest.approx(0.05, rel=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_when_each_null_sample_plays_the_data_the_p_values_are_exactly_even(seed):
    rng = np.random.default_rng(seed)
    samples = rng.exponential(size=(40, 7)) @ rng.uniform(size=(7, 7)) ** 4 * 10.0 ** np.arange(7)
    p_values = [adjusted_p_values(row, np.delete(samples, k, axis=0)).min() for k, row in enumerate(samples)]
    np.testing.assert_allclose(sorted(p_values), np.arange(1, 41) / 40)


@pytest.mark.parametrize("qubits", [1, 2])
def test_a_null_sample_is_the_statistic_of_a_unitary_device_with_that_noise(qubits):
    series, truth = unitary(qubits)
    statistic = statistic_of(with_maps(series, truth))
    errors, gauge = series.noise.draw(np.random.default_rng(1), 3), np.zeros(2**qubits - 1)
    null = statistic.null(statistic.centre(gauge), errors)
    for sample, error in zip(null, errors, strict=True):
        statistic.steps = statistic.windows.steps(truth + error)
        np.testing.assert_allclose(sample, statistic.observed(gauge), atol=1e-8)


def test_noise_seldom_moves_the_null_away_from_the_hardest_case():
    series, truth = unitary(1)
    errors = series.noise.draw(np.random.default_rng(1), 40)
    centres = np.array([statistic_of(with_maps(series, truth + error)).centre(np.zeros(1)) for error in errors])
    assert np.mean(centres.any(axis=(2, 3))) < 0.1


@pytest.mark.parametrize(("deviations", "found"), [(3.0, False), (4.5, True)])
def test_a_revival_is_a_t_test_corrected_for_every_comparison(deviations, found):
    """X regrows between two of four times. Every element errs by ±σ, which can lift its norm by σ."""
    sigma, contrast = 0.01, np.array([[0.9, 0.9, 0.9], [0.5, 0.7, 0.7], [0.5, 0.5, 0.5], [0.3, 0.3, 0.3]])
    contrast[2, 0] += sigma + deviations * np.sqrt(2) * sigma
    series = with_maps(unitary(1)[0], np.array([np.diag([1, *row]) for row in contrast]))
    pilot = np.array([1, -1] * 10)[:, None, None, None] * np.array([np.diag([0, sigma, sigma, sigma])] * 4)
    test, comparisons = assess_revival(series, pilot, 0.05), 3 * 6
    assert test.p_value == pytest.approx(comparisons * student.sf(deviations, len(pilot)))
    assert test.intervals == [(1, 1.5)] * found
    needed = student.isf(0.05 / comparisons, len(pilot)) + student.isf(0.1, np.inf)
    assert test.detectable_revival == pytest.approx(sigma + needed * np.sqrt(2) * sigma, rel=0.01)
