"""Small seeded versions of experiments/studies/coverage.py, and the marks on what is not resolved."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qlt
from experiments.studies.changing import device, shaped_pulse
from experiments.studies.coverage import over_trials, term_outcomes, weakly_changing
from experiments.studies.models import GOOD_SPAM, Scenario, Spectator, benchmark, eternal, explicit, transmons
from qlt.algebra.lindblad import generator_from_operators, split_generator
from qlt.algebra.pauli import PAULIS, pauli_labels
from qlt.arrays import dagger
from qlt.estimators.generator.curve import MapCurve, draw_probes
from qlt.estimators.generator.steps import step_maps
from qlt.estimators.maps.series import fit_series
from qlt.estimators.spam.fit import calibrate
from qlt.inference.generator_stage import reconstruct_generator
from qlt.inference.intervals.sorted_rates import noise_variances, rate_bounds
from qlt.inference.intervals.terms import generator_terms
from qlt.notices import of_kind
from tests.devices import series_of
from tests.inference.sharing import analyze


def outcomes(scenario, trials, *estimators):
    return over_trials([term_outcomes(scenario, seed, estimators) for seed in range(trials)])


@pytest.mark.slow
@pytest.mark.parametrize("scenario", [Scenario(transmons()), benchmark()], ids=["transmons", "benchmark"])
def test_intervals_cover_the_truth_and_are_not_much_wider_than_the_error(scenario):
    found = outcomes(scenario, 8, qlt.Joint(), qlt.Local())
    assert min(np.nanmean(each.hits) for each in found) >= 0.9
    assert max(each.width for each in found) < 4
    truth, high = found[1].truth[..., -1], found[1].estimate.high[..., -1]
    assert np.sum(high[truth < -0.3] < 0) >= 0.8 * np.sum(truth < -0.3) and (high[truth > -1e-9] > 0).all()


@pytest.mark.slow
def test_each_rate_of_a_weakly_changing_qubit_is_covered_though_smoothing_shrinks_it():
    assert outcomes(weakly_changing(), 40, qlt.Joint())[1].hits.mean(axis=0).min() >= 0.875


@pytest.mark.slow
@pytest.mark.parametrize("estimator", [qlt.Joint(), qlt.Local()], ids=["joint", "local"])
def test_the_peak_of_a_shaped_pulse_is_covered(estimator):
    assert outcomes(shaped_pulse(1, 9), 6, estimator)[0].hits[:, 4, 0].sum() >= 5


@pytest.mark.slow
def test_a_loss_that_swings_barely_above_the_noise_is_flagged_and_a_steady_one_is_not():
    swinging, steady = (outcomes(each, 5, qlt.Joint())[1] for each in (device(1, 305)[1], Scenario(transmons(1))))
    assert np.maximum(swinging.hits, swinging.flagged)[..., 0].mean() > 0.95 and swinging.flagged[..., 0].mean() > 0.5
    assert steady.flagged.mean() < 0.1


@pytest.mark.slow
def test_a_loss_that_fades_within_the_noise_is_covered():
    assert outcomes(device(1, 505)[1], 8, qlt.Joint())[1].hits.mean(axis=0).min() >= 0.75


def spectrum_intervals(truth, trials):
    """Under noise from the Gaussian unitary ensemble, whose elements have unit variance."""
    size = len(truth)
    normal = np.random.default_rng(0).standard_normal((trials, size, size, 2)) @ [1, 1j]
    seen = np.linalg.eigvalsh(np.diag(truth) + (normal + dagger(normal)) / 2)[:, ::-1]
    return rate_bounds(seen, np.ones((size, size)), 1.96)


@pytest.mark.parametrize("size", [3, 15])
@pytest.mark.parametrize("height", [0, 0.7, 1.2, 2, 4])
def test_each_rate_is_covered_whether_the_spectrum_is_flat_steps_or_slopes(size, height):
    ranks = np.arange(size)
    for shape in (ranks < 1, ranks < size / 4, ranks < size / 2, 2 - 2 * ranks / size):
        low, high = spectrum_intervals(truth := height * np.sqrt(size) * shape, 500)
        assert np.mean((low <= truth) & (truth <= high), axis=0).min() >= 0.91


def test_a_rate_that_stands_alone_gets_two_standard_errors():
    low, high = spectrum_intervals(np.r_[1000, 500, np.zeros(13)], 20)
    np.testing.assert_allclose((high - low)[:, :2] / 2, 1.96, rtol=0.02)


@pytest.mark.parametrize("size", [3, 15])
def test_noise_alone_seldom_shows_a_negative_rate(size):
    assert np.mean(spectrum_intervals(np.zeros(size), 4000)[1][:, -1] < 0) < 0.028


@pytest.mark.parametrize("coupling", [0.1, 0.4])
def test_rates_that_noise_hardly_couples_are_not_shown_negative_for_being_sorted(coupling):
    """The least of three independent errors is two deviations below zero 7% of the time."""
    normal = np.random.default_rng(0).standard_normal((4000, 3, 3, 2)) @ [1, 1j]
    errors = np.where(np.eye(3), 1, coupling) * (normal + dagger(normal)) / 2
    seen, variance = np.linalg.eigvalsh(errors)[:, ::-1], np.maximum(*noise_variances(errors)) / len(errors)
    assert np.mean(rate_bounds(seen, variance, 1.96)[1][:, -1] < 0) < 0.04


def test_a_negative_rate_as_large_as_the_noises_radius_is_shown():
    high = spectrum_intervals(np.r_[np.zeros(14), -2 * np.sqrt(15)], 200)[1]
    assert np.mean(high[:, -1] < 0) > 0.85


@given(st.integers(0, 1000), st.integers(2, 15), st.sampled_from([0, 1e-12, 1.0]))
def test_bounds_hold_their_rates_are_in_order_and_follow_a_change_of_units(seed, size, noise):
    rng = np.random.default_rng(seed)
    rates, variance = np.sort(rng.integers(-3, 4, size))[::-1] * 1.0, noise * rng.random((size, size))
    low, high = bounds = np.array(rate_bounds(rates, variance + variance.T, 2))
    assert (low <= rates).all() and (rates <= high).all() and (np.diff(bounds) <= 0).all()
    np.testing.assert_allclose(rate_bounds(8 * rates, 64 * (variance + variance.T), 2), 8 * bounds)


@pytest.mark.slow
def test_the_bootstrap_follows_the_noise_that_a_revival_amplifies():
    """The best constant generator misses a spectator by far, and so answers to noise more than a linear fit does."""
    measured, exact = (Scenario(Spectator(2, **GOOD_SPAM), shots=shots).acquire(0).counts for shots in (1024, None))
    series, maps = (fit_series(counts, calibrate(counts), None, 0) for counts in (measured, exact))
    rng, at, absent = np.random.default_rng(0), np.array([0.36]), [label[0] in "XY" for label in pauli_labels(2)[1:]]
    noise, probes, errors, stds = series.noise.draw(rng, 40), draw_probes(series, rng), [], []
    for each in noise:
        curve = MapCurve(replace(series, noise=replace(series.noise, ptm=maps.ptm + each)), probes, 0, anchored=True)
        errors.append(split_generator(step_maps(*curve(at)))[0][..., absent])
        samples = step_maps(*(curve(at)[:, None] + curve.errors(rng.permutation(noise)[:10], at)))
        stds.append(split_generator(samples)[0][..., absent] - errors[-1])
    # The fit's curvature and the smoother's choice of prior add a sixth, which is left to the error of smoothing.
    assert np.std(errors) / np.std(stds) == pytest.approx(1.17, abs=0.08)


def test_two_times_give_the_mean_generator_with_the_noise_of_their_step():
    counts = Scenario(transmons(1), explicit([0, 1])).acquire(0).counts
    joint, local = (analyze(counts, 0.5, name, 50, verdict_samples=39).terms for name in ("joint", "local"))
    np.testing.assert_allclose(joint.hamiltonian.std, local.hamiltonian.std, rtol=0.1)


@pytest.mark.slow
def test_rates_like_zero_and_degenerate_jumps_are_marked():
    damped = qlt.analyze(Scenario(transmons(1, "4"), shots=100_000).acquire(0).counts, 1.2, bootstrap=100).terms
    assert damped.rate_resolved[0].tolist() == [True, True, False] and not damped.jump_resolved[0, 2]
    equal = qlt.analyze(
        Scenario(eternal(), explicit([0.4, 0.5, 0.6]), 10**6).acquire(0).counts, 0.5, bootstrap=100
    ).terms
    assert equal.rate_resolved[0].all() and equal.jump_resolved[0].tolist() == [False, False, True]
    np.testing.assert_allclose(equal.jumps[0, 2], [0, 0, 1], atol=0.02)


def dephasing(x, z):
    return generator_from_operators(np.zeros((2, 2)), [(x, PAULIS["X"]), (z, PAULIS["Z"])])


def test_jumps_are_matched_when_their_rates_change_places():
    terms, _ = generator_terms(dephasing(1, 0.9)[None], [np.array([[dephasing(0.9, 1)], [dephasing(1, 0.8)]])], 2)
    np.testing.assert_allclose(terms.jump_errors, 0, atol=1e-9)


def test_a_failed_sample_is_counted_and_reported():
    class Flaky(qlt.Local):
        def fit(self, series, at, rng):
            fit = super().fit(series, at, rng)

            def resample(errors, rng):
                generators = fit.resample(errors, rng)
                generators[:3] = np.nan
                return generators

            return type(fit)(fit.generators, fit.undetermined, resample)

    result = qlt.analyze(Scenario(transmons(1)).acquire(0).counts, 1.2, Flaky(), bootstrap=20)
    assert result.summary()["bootstrap"] == {"samples": 20, "failed": 3} and len(result.bootstrap.rates) == 17
    assert "3 of 20" in of_kind("bootstrap_failures", result.warnings)[0]
    assert np.isfinite(result.terms.rates.low).all()


@pytest.mark.slow
def test_memory_stays_flat_as_samples_grow():
    counts, peaks = Scenario(transmons(), explicit([1, 2, 3])).acquire(0).counts, []
    analyze(counts, 2, bootstrap=0)  # Tracing the device model's fit would be slow, and would raise both peaks alike.
    for samples in (100, 1000):
        tracemalloc.start()
        analyze(counts, 2, bootstrap=samples, verdict_samples=39)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


@pytest.mark.slow
def test_the_spectrums_errors_are_its_scatter_between_experiments():
    devices = map(Scenario(transmons(1, "4")).acquire, range(20))
    terms = [
        reconstruct_generator(series_of(each.counts), None, np.array([1.2]), qlt.Joint(), 30, 0).terms
        for each in devices
    ]
    precessing = np.array([each.spectrum[0, -1] for each in terms])
    assert precessing.mean() == pytest.approx(-4 / 12 - 0.3j * np.pi, abs=0.01)
    reported = np.mean([each.spectrum_errors[0, -1] for each in terms], axis=0)
    np.testing.assert_allclose([precessing.real.std(), precessing.imag.std()], reported, rtol=0.4)
