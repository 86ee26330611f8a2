"""Each piece of the verdict's level, exactly. Counting false alarms would need thousands of trials to be as sharp."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import t as student

from experiments.studies.models import GOOD_SPAM, RandomLindbladian, Scenario, explicit
from qlt.arrays import dagger
from qlt.inference.verdict import decision, evidence
from qlt.inference.verdict.directions import fission_score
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
    ("windows", "directions", "revival", "result"),
    [
        (0.0149, 1, 1, "non_markovian"),
        (1, 0.0149, 1, "non_markovian"),
        (1, 1, 0.00499, "non_markovian"),
        (0.0151, 1, 1, "not_detected"),
        (1, 0.0151, 1, "not_detected"),
        (1, 1, 0.00501, "not_detected"),
        (0.0151, 0.0151, 0.00501, "not_detected"),
    ],
)
def test_the_three_tests_spend_their_shares_of_the_level(windows, directions, revival, result, monkeypatch):
    found = NegativityTest(windows, [(0.5, 1)], -0.1, -0.1, (0.5, 1))
    monkeypatch.setattr(evidence, "assess_negativity", lambda *_: found)
    monkeypatch.setattr(evidence, "assess_directions", lambda *_: replace(found, p_value=directions))
    monkeypatch.setattr(evidence, "assess_revival", lambda *_: RevivalTest(revival, [(0.5, 1)], 0.1, 0.1))
    verdict = decision.judge(unitary(1)[0], None, 0, None)
    assert verdict.result == result and verdict.p_value == pytest.approx(0.05, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("size", "draws", "complex_part"), [(3, 40, 1), (3, 40, 0), (15, 12, 1)])
def test_the_score_of_chosen_directions_gains_nothing_from_the_choice(size, draws, complex_part):
    """Every true rate is zero, which is the hardest case."""
    normal = np.random.default_rng(0).standard_normal((600, 1 + draws, size, size, 2)) @ [1, 1j * complex_part]
    noise = normal + dagger(normal)
    noise -= noise[:, 1:].mean(axis=1, keepdims=True)
    scores, variances = np.transpose([fission_score(each[0], each[1:])[:2] for each in noise])
    assert abs(scores.mean()) < 0.12 * scores.std() and 0.75 < scores.var() / variances.mean() < 1.15
    assert np.mean(student.sf(scores / np.sqrt(variances), draws - 1) < 0.05) < 0.06


def test_the_longest_window_is_positive_however_far_the_steps_turn():
    source = RandomLindbladian(2, **GOOD_SPAM, frequency=3, jumps=2)
    device = Scenario(source, explicit([0.2, 0.5, 1.5, 1.7, 3]), 10**6).acquire(0)
    window = find_windows(series := series_of(device.counts)).longest(series.ptm)
    assert window.ranges.tolist() == [[0.2, 3]]
    assert np.linalg.eigvalsh(window.kossakowski(window.steps(device.truth.maps))).min() > -1e-12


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
