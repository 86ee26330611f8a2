"""Small seeded versions of experiments/studies/coverage.py, and the marks on what is not resolved."""

import tracemalloc

import numpy as np
import pytest

import qlt
from experiments.studies.coverage import term_coverage
from experiments.studies.models import Scenario, benchmark, eternal, explicit, transmons
from qlt.algebra.lindblad import generator_from_operators
from qlt.algebra.pauli import PAULIS
from qlt.inference.intervals.terms import generator_terms


@pytest.mark.parametrize("scenario", [Scenario(transmons()), benchmark()], ids=["transmons", "benchmark"])
def test_intervals_cover_the_truth(scenario):
    shares = np.mean([term_coverage(scenario, seed) for seed in range(8)], axis=0)
    assert (shares[::2] >= 0.9).all() and (shares[::2] <= 0.99).all()
    assert (shares[1::2] >= 0.85).all()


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
    assert "3 of 20 bootstrap fits failed" in result.warnings[-1]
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
