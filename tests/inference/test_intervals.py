"""Small seeded versions of experiments/studies/coverage.py, and the marks on what is not resolved."""

import tracemalloc

import numpy as np
import pytest

import qlt
from experiments.studies.coverage import term_coverage, term_hits, weakly_changing
from experiments.studies.models import GOOD_SPAM, Scenario, Spectator, benchmark, eternal, explicit, transmons
from qlt.algebra.lindblad import generator_from_operators, split_generator
from qlt.algebra.pauli import PAULIS, pauli_labels
from qlt.arrays import dagger
from qlt.estimators.generator.curve import MapCurve
from qlt.estimators.generator.steps import step_maps
from qlt.estimators.maps.series import fit_series
from qlt.estimators.spam.fit import calibrate
from qlt.inference.intervals.sorted_rates import rate_bounds
from qlt.inference.intervals.terms import generator_terms


@pytest.mark.parametrize("scenario", [Scenario(transmons()), benchmark()], ids=["transmons", "benchmark"])
def test_intervals_cover_the_truth(scenario):
    shares = np.mean([term_coverage(scenario, seed) for seed in range(8)], axis=0)
    assert (shares[::2] >= 0.9).all() and (shares[::2] <= 0.99).all()
    assert (shares[1::2] >= 0.85).all()


def test_each_rate_of_a_weakly_changing_qubit_is_covered_though_smoothing_shrinks_it():
    joint_rates = [term_hits(weakly_changing(), seed)[1] for seed in range(40)]
    assert np.mean(joint_rates, axis=0).min() >= 0.875


def test_only_the_share_of_the_error_that_is_noise_pushes_the_leading_rate_up():
    noise = np.random.default_rng(0).normal(0, 0.3, (400, 3, 3))
    noise, seen = np.concatenate([noise + dagger(noise), -noise - dagger(noise)]), np.diag([3.0, 0, 0])
    samples = np.linalg.eigvalsh(seen + noise)[:, ::-1]
    noisy, smoothed = (rate_bounds(seen, samples, noise, 2, share)[1][0] for share in (0, 1))
    # By second-order perturbation theory, two elements of variance 0.18 at a gap of 3 push it by 0.12.
    assert smoothed - noisy == pytest.approx(2 * 0.12, rel=0.15)


def spectrum_hits(truth, seed):
    """Under noise from the Gaussian unitary ensemble, whose eigenvalues have a mean square of 1."""
    size = len(truth)
    normal = np.random.default_rng(seed).standard_normal((41, size, size, 2)) @ [1, 1j]
    error, *noise = (normal + dagger(normal)) / 2 / np.sqrt(size)
    seen, noise = np.diag(truth) + error, np.array(noise)
    low, high = rate_bounds(seen, np.linalg.eigvalsh(seen + noise)[:, ::-1], noise, 2)
    return (low <= truth) & (truth <= high), high - low


@pytest.mark.parametrize(("large", "size"), [(0, 0), (4, 1.2), (4, 2), (6, 1.6), (2, 3)])
def test_each_rate_is_covered_where_a_step_is_about_as_large_as_the_noise(large, size):
    truth = size * (np.arange(15) < large)
    assert np.mean([spectrum_hits(truth, seed)[0] for seed in range(300)], axis=0).min() >= 0.85


def test_a_rate_that_stands_alone_gets_two_standard_errors():
    widths = [spectrum_hits(np.r_[30, 15, np.zeros(13)], seed)[1][:2] for seed in range(20)]
    np.testing.assert_allclose(np.mean(widths, axis=0), 4 / np.sqrt(15), rtol=0.1)


def test_a_revival_does_not_amplify_the_noise_in_terms_that_have_no_part_in_it():
    """The best constant generator misses a spectator by far, and so answers to noise more than a linear fit does."""
    measured, exact = (Scenario(Spectator(2, **GOOD_SPAM), shots=shots).acquire(0).counts for shots in (1024, None))
    series, maps = (fit_series(counts, calibrate(counts), None, 0) for counts in (measured, exact))
    times, variance = np.append(0, series.times), np.insert(series.variance, 0, series.variance[0] / 20, axis=0)
    rng, at, absent = np.random.default_rng(0), np.array([0.36]), [label[0] in "XY" for label in pauli_labels(2)[1:]]
    noise, errors, stds = np.insert(series.noise.draw(rng, 40), 0, 0, axis=1), [], []
    for each in noise:
        curve = MapCurve(times, np.insert(maps.ptm, 0, np.eye(16), axis=0) + each, variance, 0)
        errors.append(split_generator(step_maps(*curve(at)))[0][..., absent])
        samples = step_maps(*(curve(at)[:, None] + curve.errors(noise[:10], rng, at)))
        stds.append(split_generator(samples)[0][..., absent] - errors[-1])
    assert np.std(errors) / np.std(stds) == pytest.approx(1, abs=0.08)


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
    assert any("3 of 20 bootstrap fits failed" in warning for warning in result.warnings)
    assert np.isfinite(result.terms.rates.low).all()


def test_memory_stays_flat_as_samples_grow():
    counts, peaks = Scenario(transmons(), explicit([1, 2, 3])).acquire(0).counts, []
    for samples in (100, 1000):
        tracemalloc.start()
        qlt.analyze(counts, 2, bootstrap=samples, verdict_samples=39)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


def test_the_spectrums_errors_are_its_scatter_between_experiments():
    devices = map(Scenario(transmons(1, "4")).acquire, range(20))
    terms = [qlt.analyze(device.counts, 1.2, bootstrap=30, verdict_samples=39).terms for device in devices]
    precessing = np.array([each.spectrum[0, -1] for each in terms])
    assert precessing.mean() == pytest.approx(-4 / 12 - 0.3j * np.pi, abs=0.01)
    reported = np.mean([each.spectrum_errors[0, -1] for each in terms], axis=0)
    np.testing.assert_allclose([precessing.real.std(), precessing.imag.std()], reported, rtol=0.4)
