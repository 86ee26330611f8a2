"""Imperfect preparation and basis pulses, in SPAM and in the noise of the maps."""

from dataclasses import replace

import numpy as np
import pytest

import qlt
from experiments.studies.models import Scenario, explicit, transmons
from qlt.algebra.pauli import tensor
from qlt.counts.pulses import apply_each, gather_each
from qlt.device.model.likelihood import Prediction
from qlt.estimators.spam.auxiliary import with_auxiliary_times
from qlt.estimators.spam.bare import bare_device, bare_fit, calibration_dataset, model_of, spam_parameters
from qlt.sources.flaws import Flaws
from tests.devices import series_of

GRID = explicit([0.5, 1, 2])


def flawed(qubits, shots, size=0.02):
    return Scenario(replace(transmons(qubits), flaws=Flaws(size, size)), GRID, shots)


@pytest.mark.parametrize("qubits", [1, 2, 3])
def test_maps_on_each_qubit_act_as_their_kronecker_product(qubits):
    rng = np.random.default_rng(qubits)
    maps, vector = rng.standard_normal((qubits, 3, 4, 4)), rng.standard_normal(4**qubits)
    whole = np.array([tensor(maps[np.arange(qubits), choice]) for choice in np.ndindex((3,) * qubits)])
    rows = rng.standard_normal((3**qubits, 4**qubits))
    np.testing.assert_allclose(apply_each(vector, maps), whole @ vector, atol=1e-12)
    np.testing.assert_allclose(gather_each(rows, maps), np.einsum("sij,si->j", whole, rows), atol=1e-11)


@pytest.mark.parametrize("qubits", [1, 2])
def test_the_information_is_that_of_central_differences(qubits):
    rng, start, counts = np.random.default_rng(0), bare_device(qubits), flawed(qubits, 100).acquire(0).counts
    free = spam_parameters(qubits)
    device = start.moved(0.02 * rng.standard_normal(len(free)) @ np.eye(len(start.vector))[free])
    alone = bare_fit(Prediction(device, calibration_dataset([counts.calibration])), 0.02)
    z_basis = counts.calibration * (np.arange(3**qubits) == 3**qubits - 1)[:, None]
    fit = with_auxiliary_times(alone, z_basis, counts.table[:1])

    def chances(step, change=0):
        states, effects = model_of(device.moved(step)).rows
        return np.ravel([states @ ptm.T @ effects.T for ptm in (fit.at.maps[0], fit.at.maps[1] + change)])

    steps, size = 1e-5 * np.eye(len(start.vector))[free], 4**qubits
    slopes = np.array([chances(step) - chances(-step) for step in steps]) / 2e-5
    by_map = [chances(0, unit) - chances(0) for unit in np.eye(size**2)[size:].reshape(-1, size, size)]
    # The free map takes what it can: the Schur complement of its own block.
    weighted = np.array(by_map) * fit.at.weights.ravel()
    slopes -= np.linalg.solve(weighted @ np.transpose(by_map), weighted @ slopes.T).T @ by_map
    expected = slopes * fit.at.weights.ravel() @ slopes.T
    np.testing.assert_allclose(fit.information_on(free), expected, atol=1e-6 * expected.max())


@pytest.mark.slow
def test_faulty_pulses_leave_no_misfit_and_the_maps_errors_are_those_drawn():
    scores = []
    for seed in range(12):
        device = flawed(1, 10**5).acquire(seed)
        series = series_of(device.counts)
        assert series.noise.dispersion < 2 and series.noise.calibration.spam.convergence.converged
        spread = series.noise.draw(np.random.default_rng(0), 100).std(axis=0)[:, 1:, 1:]
        scores.append((series.ptm - device.truth.maps)[:, 1:, 1:] / spread)
    assert np.sqrt(np.mean(np.square(scores))) == pytest.approx(1, abs=0.3)


def test_perfect_pulses_come_out_small_and_faulty_ones_right():
    assert abs(qlt.fit_spam(flawed(2, 10**5, 0).acquire(0).counts).pulses).max() < 0.002
    device = flawed(2, 10**5).acquire(0)
    spam = qlt.fit_spam(device.counts)
    # The sum of two opposite preparations' angles hangs on no turn of the axes.
    found, true = (pulses[:, [1, 3], 0] + pulses[:, [2, 4], 0] for pulses in (spam.pulses, device.truth.pulses))
    np.testing.assert_allclose(found, true, atol=0.005)
    assert abs(true).max() > 0.03 and not spam.warnings
