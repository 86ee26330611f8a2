"""The intervals of SPAM and of the maps, and the ways in which the noise behind them is drawn."""

from dataclasses import replace

import numpy as np
import pytest

import qlt
from experiments.studies.models import Scenario, explicit, transmons
from qlt.estimators.spam.model import qubit_errors
from qlt.inference.generator_stage import reconstruct_generator
from qlt.inference.intervals.first_stages import map_intervals, spam_intervals
from qlt.report.views.residuals import map_residuals
from qlt.threads import worker_threads
from tests.devices import series_of

QUBIT = Scenario(transmons(1, "4"), explicit([1, 2, 4]))


def holds(estimate, truth):
    return (estimate.low <= truth) & (truth <= estimate.high)


def test_the_errors_of_spam_are_read_off_its_diagonals():
    readout = np.kron([[0.99, 0.05], [0.01, 0.95]], [[0.98, 0.07], [0.02, 0.93]])
    found = qubit_errors(np.diag(np.kron([0.9, 0.1], [0.8, 0.2])), np.array([np.diag(row) for row in readout]))
    np.testing.assert_allclose(found, [[0.1, 0.01, 0.05], [0.2, 0.02, 0.07]])


@pytest.mark.slow
def test_the_intervals_of_spam_and_of_the_maps_hold_the_truth():
    spam, elements, widths = [], [], []
    for device in map(QUBIT.acquire, range(12)):
        series = series_of(device.counts)
        calibration = series.noise.calibration
        spam.append(holds(spam_intervals(calibration, 0), qubit_errors(device.truth.rho, device.truth.povm)))
        estimate = map_intervals(qlt.fit_maps(device.counts, calibration.spam), series, 0)
        elements.append(holds(estimate, device.truth.maps)[:, 1:])
        widths.append((series.ptm - device.truth.maps)[:, 1:] / estimate.std[:, 1:])
    assert np.mean(spam) > 0.88 and np.mean(elements) > 0.9
    assert np.std(widths) == pytest.approx(1, abs=0.2)


def test_the_summary_holds_both_and_the_residuals_sit_on_their_reference():
    counts = Scenario(transmons(1, "4"), explicit(np.linspace(1, 6, 24))).acquire(0).counts
    result = qlt.analyze(counts, 2, bootstrap=2, verdict_samples=39, model=qlt.DeviceModel(search=False))
    summary, residuals = result.summary(), map_residuals(result, counts)
    assert summary["spam"]["errors"]["reads_1_as_0"][0]["high"] == result.spam_errors.high[0, 2]
    assert summary["maps"][3]["ptm"]["value"] == result.maps.ptm[3].tolist()
    # Twelve parameters are fitted to eighteen numbers.
    assert np.mean(residuals.expected**2) == pytest.approx(1 / 3, abs=0.12)
    assert np.mean(residuals.by_time**2) == pytest.approx(np.mean(residuals.expected**2), rel=0.3)


@pytest.mark.parametrize("way", ["exact", "pool"])
def test_sums_of_kept_terms_scatter_as_draws_that_are_solved_for(way, monkeypatch):
    if way == "pool":
        monkeypatch.setattr("qlt.estimators.maps.noise._POOL", {2: 300})
    counts = Scenario(transmons(), explicit([1, 2])).acquire(0).counts
    counts.table[1, :3, :2] = 0
    noise = series_of(counts).noise
    assert noise.exact == (way == "exact")
    kept, solved = (each.draw(np.random.default_rng(0), 600) for each in (noise, replace(noise, terms=())))
    ratios = kept.std(axis=0)[:, 1:] / solved.std(axis=0)[:, 1:]
    assert ratios.mean() == pytest.approx(1, abs=0.015) and ratios.std() < 0.07
    # What the two times share is SPAM's error.
    shared = [np.mean(each[:, 0] * each[:, 1]) for each in (kept, solved)]
    assert shared[0] == pytest.approx(shared[1], rel=0.1)


def test_threads_change_no_number(monkeypatch):
    monkeypatch.setattr("qlt.estimators.maps.noise._POOL", {1: 8})
    monkeypatch.setattr("qlt.estimators.maps.noise._LARGEST_BATCH", 2)
    counts, found = QUBIT.acquire(0).counts, []
    for count in (1, 3):
        with worker_threads(count):
            found.append(
                reconstruct_generator(series_of(counts), None, counts.times, qlt.Joint(), 9, 0).terms.rates.low
            )
    np.testing.assert_array_equal(*found)
