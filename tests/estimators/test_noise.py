"""The noise that every interval and the verdict draw, against closed forms and repeated experiments."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.stats import chi2

from experiments.studies.models import PAPER_SPAM, Scenario, explicit, transmons
from qlt.counts.table import Counts
from qlt.estimates import Misfit
from qlt.estimators.generator.kernels import candidate_kernels
from qlt.estimators.generator.smoothing_error import smoothing_error
from qlt.estimators.maps.error_terms import shot_noise
from qlt.estimators.spam.fit import calibrate
from tests.devices import resampled, series_of


@pytest.fixture(scope="module")
def device():
    return Scenario(transmons(1, "4", **PAPER_SPAM), explicit(np.linspace(0.2, 4, 20))).acquire(0)


def draws(noise, size, **options):
    return noise.draw(np.random.default_rng(0), size, **options)


def test_shot_noise_has_the_multinomial_covariance():
    series = series_of(Scenario(transmons(2, **PAPER_SPAM), explicit([1]), 500).acquire(0).counts)
    design, ptm = series.noise.designs[0], series.ptm[0]
    errors = shot_noise(design, ptm, np.random.default_rng(0), 2000).reshape(2000, -1, 4)
    p = design.predict(ptm).reshape(-1, 4)
    expected = p[:, :, None] * (np.eye(4) - p[:, None, :])
    found = 500 * np.einsum("msi,msj->sij", errors, errors) / len(errors)
    np.testing.assert_allclose(found, expected, atol=0.04)
    assert np.sum(found * expected) / np.sum(expected**2) == pytest.approx(1, abs=0.01)


def test_a_depolarized_qubits_map_has_the_variance_of_coin_tosses():
    """Each ⟨P⟩ has the variance 1/N. The first column is the mean of six, and any other half a difference of two."""
    series = series_of(Counts(np.array([1.0]), np.full((1, 6, 3, 2), 500)))
    variance = 1000 * draws(series.noise, 20_000, with_spam=False)[:, 0].var(axis=0)
    np.testing.assert_allclose(variance, [[0] * 4, *[[1 / 6, 1 / 2, 1 / 2, 1 / 2]] * 3], rtol=0.04)
    assert 1000 * series.variance[0, 1:, 1:].mean() == pytest.approx(1 / 2, rel=0.15)


def test_counts_that_claim_nine_times_their_shots_get_no_less_noise(device):
    honest, boastful = series_of(device.counts), series_of(replace(device.counts, table=9 * device.counts.table))
    assert honest.noise.dispersion == 1 and boastful.noise.dispersion > 4
    spreads = [draws(each.noise, 200, with_spam=False).std() for each in (honest, boastful)]
    assert spreads[1] / spreads[0] == pytest.approx(1, abs=0.25)


def test_a_calibration_that_claims_too_many_shots_gets_no_smaller_errors():
    """On two qubits: on one, errors of the pulses can explain nearly any calibration."""
    device = Scenario(transmons(**PAPER_SPAM), explicit([1])).acquire(0)
    spreads = [
        calibrate(replace(device.counts, calibration=factor * device.counts.calibration))
        .draw_errors(np.random.default_rng(0), 200)[0]
        .std()
        for factor in (1, 100)
    ]
    assert spreads[1] / spreads[0] == pytest.approx(1, abs=0.4)


@pytest.mark.slow
def test_spams_share_of_the_noise_is_the_scatter_between_calibrations(device):
    """The maps' counts are exact here, and the unital block does not depend on the gauge."""
    exact = Counts(device.counts.times[:1], resampled(device.truth, None).table[:1])
    repeats = [
        series_of(replace(exact, calibration=resampled(device.truth, 4000, seed).calibration)) for seed in range(60)
    ]
    scatter = np.var([each.ptm[0, 1:, 1:] for each in repeats], axis=0, ddof=1).mean()
    drawn = np.mean([draws(each.noise, 100)[:, 0, 1:, 1:].var(axis=0) for each in repeats[:20]])
    assert drawn == pytest.approx(scatter, rel=0.25)


def test_what_no_setting_measures_is_not_taken_for_certain(device):
    table = resampled(device.truth, None).table[:1]
    table[:, :3, 0] = 0
    noise = series_of(replace(resampled(device.truth, None), times=device.counts.times[:1], table=table)).noise
    spread, measured = draws(noise, 200)[:, 0].std(axis=0), noise.designs[0].determination.elements
    assert spread[measured].max() < 1e-3 and spread[~measured].min() > 0.03


@pytest.mark.parametrize(("scale", "dof", "value"), [(1, 10, 25), (3, 4, 2), (0.5, 300, 340)])
def test_a_misfits_p_value_is_that_of_a_scaled_chi_square(scale, dof, value):
    half = Misfit(scale * value / 2, scale * dof / 2, scale**2 * dof)
    assert (half + half).p_value == pytest.approx(chi2.sf(value, dof))


@cache
def kernels_on(count):
    return candidate_kernels(0, np.linspace(0, 1, count), np.ones(count))


def error_of(data, order=1, rate=0, at=slice(None)):
    """The error of a smoother that reports zero, for series (T, n) with unit noise on an even grid."""
    times = np.linspace(0, 1, len(data))[at]
    used = np.eye(2)[order, :, None, None] * np.ones((len(times), data.shape[1]))
    loadings, reported = used[:, None] * data[:, None], 0 * used[0]
    return smoothing_error(
        kernels_on(len(data)), times, np.eye(len(data)), loadings, rate * used, used + 1e-9, reported
    )


def detrended(times, data):
    return data - np.polyval(np.polyfit(times, data, 1), times[:, None])


@pytest.mark.slow
@pytest.mark.parametrize("order", [0, 1])
def test_the_posterior_of_a_clear_curve_holds_its_values_and_its_slopes(order):
    rng, times = np.random.default_rng(0), np.linspace(0, 1, 15)
    speeds, sizes = rng.uniform(5, 10, 400), 2 ** rng.uniform(2, 5, 400)
    phases = speeds * times[:, None] + rng.uniform(0, 7, 400)
    truth = sizes * np.array([np.sin(phases), speeds * np.cos(phases)])
    slope, level = np.polyfit(times, truth[0], 1)  # As the constant generator does, before anything is smoothed.
    truth -= [level + slope * times[:, None], slope + 0 * phases]
    error = error_of(truth[0] + rng.standard_normal(phases.shape), order)
    assert 0.92 < np.mean(abs(error.bias + truth[order]) < 1.96 * np.sqrt(error.variance)) < 0.99


@pytest.mark.slow
def test_a_slow_change_at_the_level_of_the_noise_is_covered_unless_the_number_is_taken_to_be_steady():
    """The slope runs from −7 to 7, so a rate that stays positive has at least that size."""
    times = np.linspace(0, 1, 12)
    data = detrended(times, 7 * (times[:, None] - 0.5) ** 2 + np.random.default_rng(0).standard_normal((12, 100)))
    squares = [[error_of(one[:, None], rate=rate, at=[0]).mean_square[0, 0] for one in data.T] for rate in (7, 0)]
    changing, steady = np.mean(2 * np.sqrt(squares) > 7, axis=1)
    assert changing > 0.9 > steady


@pytest.mark.slow
def test_a_slow_change_a_little_above_the_noise_is_covered_and_noise_alone_costs_little():
    times, noise = np.linspace(0, 1, 12), np.random.default_rng(0).standard_normal((12, 450))
    changing, steady = (
        [2 * np.sqrt(error_of(three.T, at=[0]).mean_square) for three in detrended(times, data).T.reshape(-1, 3, 12)]
        for data in (14 * (times[:, None] - 0.5) ** 2 + noise, noise[:, :90])
    )
    assert np.mean(np.array(changing) > 14) > 0.9 and np.median(steady) < 3


def test_only_a_faint_change_within_a_few_steps_counts_as_too_fast():
    curves = [0, 2, 40, 2] * np.sin(np.outer(np.linspace(0, 1, 41), [0, 4, 40, 40]))
    data = curves + np.random.default_rng(0).standard_normal(curves.shape)
    assert [error_of(series[:, None]).fast.all() for series in data.T] == [False, False, False, True]


def test_one_series_that_changes_among_many_is_not_taken_for_constant():
    times = np.linspace(0, 1, 15)
    data = np.random.default_rng(0).standard_normal((15, 63))
    data[:, 0] += 4 * np.cos(2 * np.pi * times)
    assert -error_of(data, order=0).bias[7, 0] == pytest.approx(-4, abs=1.5)
