"""Each piece of the intervals, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import t as student

import qlt
from experiments.studies.models import PAPER_SPAM, Scenario, explicit, transmons
from qlt.algebra.ensembles import ginibre
from qlt.algebra.lindblad import build_generator, generator_from_operators
from qlt.arrays import dagger
from qlt.estimators.generator.protocol import GeneratorFit
from qlt.estimators.spam.fit import calibrate
from qlt.estimators.spam.gauge import GaugeRange
from qlt.inference.intervals.gauge_prior import draw_gauges
from qlt.inference.intervals.terms import generator_terms, rms_estimate
from tests.devices import resampled


@pytest.fixture(scope="module")
def device():
    return Scenario(transmons(1, **PAPER_SPAM), explicit([1, 2, 3])).acquire(0)


class NoiselessDecay:
    name = "noiseless"

    def fit(self, series, at, rng):
        decay = generator_from_operators(np.zeros((2, 2)), [(1, np.array([[0, 1], [0, 0]]))])[None]
        return GeneratorFit(decay, ("",), lambda errors, rng: np.array([decay] * len(errors)))


def test_the_bootstrap_moves_the_gauge_over_a_quarter_of_its_range(device):
    """A gauge s turns decay at the rate 1 into decay at (1 + s)/2 and excitation at (1 − s)/2."""
    result = qlt.analyze(device.counts, 2, NoiselessDecay(), bootstrap=600, verdict_samples=39)
    allowed, gauges = calibrate(device.counts).gauge, np.log(2 * result.bootstrap.rates[:, 0, 0] - 1)
    assert gauges.std() == pytest.approx((allowed.high - allowed.low)[0] / 4, rel=0.1)
    assert len(np.unique(gauges)) == 600


def test_two_qubits_get_the_gauge_of_independent_flips_if_only_those_are_allowed():
    """Then the support of both moves by the sum of what each qubit's does, and a ZZ coupling gains nothing more."""
    spread = np.array([0.01, 0.03, 0.04])
    gauges = draw_gauges(GaugeRange(-4 * spread, 0 * spread), np.random.default_rng(0), 4000)
    np.testing.assert_allclose(gauges[:, 0] + gauges[:, 1], gauges[:, 2], atol=1e-12)
    np.testing.assert_allclose(gauges[:, :2].std(axis=0), spread[:2], rtol=0.05)
    assert (gauges[:, 0] * gauges[:, 1] >= 0).all()


def test_the_gauges_range_holds_a_mixed_state_with_perfect_readout(device):
    perfect = np.array([np.diag([1.0, 0]), np.diag([0, 1.0])])
    counts = resampled(device.truth, None, rho=np.diag([0.9, 0.1]), povm=perfect)
    calibration = calibrate(replace(counts, times=counts.times[:0], table=counts.table[:0]))
    np.testing.assert_allclose([calibration.gauge.low[0], calibration.gauge.high[0]], [np.log(0.8), 0], atol=1e-3)


@pytest.mark.parametrize("samples", [2, 6, 200])
def test_an_interval_is_students_around_the_estimate_and_holds_a_bias(samples):
    estimate = rms_estimate(np.array([1.0]), 1 + np.array([[3.0], [-4.0]] * (samples // 2)))
    assert estimate.std == pytest.approx(np.sqrt(12.5))
    np.testing.assert_allclose(np.r_[estimate.low, estimate.high], student.interval(0.95, samples, 1, np.sqrt(12.5)))


def rate_intervals(rates, trials):
    """Of a matrix with these rates, under Hermitian noise whose diagonal has unit variance."""
    rng = np.random.default_rng(0)
    noise = ginibre(rng, 101, trials, len(rates), len(rates))
    noise += dagger(noise)
    noise /= np.diagonal(noise, axis1=2, axis2=3).std()
    observed = np.diag(rates) + noise[0]
    generators, samples = (
        build_generator(np.zeros(each.shape[:-1]), each) for each in (observed, observed + noise[1:])
    )
    return generator_terms(generators, [samples], len(samples))[0].rates


def test_rates_far_apart_get_the_interval_of_a_normal_error():
    estimate = rate_intervals([200, 100, 0], 30)
    assert np.mean(estimate.high - estimate.low) / 2 == pytest.approx(1.96, rel=0.1)


def test_equal_rates_are_covered_though_noise_drives_them_apart():
    estimate = rate_intervals([0] * 15, 30)
    assert estimate.value[:, -1].max() < -4
    assert np.mean((estimate.low <= 0) & (estimate.high >= 0), axis=0).min() >= 0.85


def test_small_rates_are_covered_though_a_few_large_ones_hide_among_them():
    truth = np.array([4] * 4 + [0] * 11)
    estimate = rate_intervals(truth, 30)
    assert np.mean((estimate.low <= truth) & (truth <= estimate.high), axis=0).min() >= 0.85


@pytest.mark.slow
def test_the_papers_bootstrap_draws_the_calibration_again(device):
    """With exact counts at every time, only the calibration's noise is left."""
    exact = resampled(device.truth, None)
    spreads = [
        qlt.analyze(counts, 2, qlt.Paper(calibration="all"), 6, optimizer="direct", verdict_samples=39)
        .bootstrap.rates.std(axis=0)
        .max()
        for counts in (exact, replace(exact, calibration=device.counts.calibration))
    ]
    assert spreads[1] > 30 * spreads[0]
