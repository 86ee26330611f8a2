"""Simulated devices for the tests of the estimators and of inference."""

from dataclasses import replace

import numpy as np

from qlt.algebra.channels import ptm_to_choi
from qlt.counts.table import Counts
from qlt.estimators.maps.series import fit_series
from qlt.estimators.results import Spam
from qlt.estimators.spam.fit import calibrate
from qlt.sources.base import Plan, Truth
from qlt.sources.grids import TimeGrid
from qlt.sources.simulator import sample_counts


def true_spam(device):
    return Spam(device.truth.rho, device.truth.povm)


def assert_cptp(ptm):
    assert np.linalg.eigvalsh(ptm_to_choi(ptm)).min() > -1e-8
    np.testing.assert_allclose(ptm[:, 0] - np.eye(ptm.shape[-1])[0], 0, atol=1e-8)


def resampled(truth, shots=1024, seed=0, calibration="all", **changes):
    """Counts of that device with some of its truth replaced."""
    truth = replace(truth, **changes)
    return sample_counts(truth, Plan(TimeGrid(truth.times.tolist()), shots, calibration=calibration, seed=seed))


def dephasing_qubit(times, coherence, seed=0, detuning=0.2):
    """As a lab might have it: X± and Y± only, 8192 shots, readout errors and no calibration rows."""
    cos, sin = coherence * np.cos(detuning * times), coherence * np.sin(detuning * times)
    maps = np.array([[[1, 0, 0, 0], [0, c, -s, 0], [0, s, c, 0], [0, 0, 0, 1]] for c, s in zip(cos, sin, strict=True)])
    povm = np.array([np.diag([0.985, 0.03]), np.diag([0.015, 0.97])])
    table = resampled(Truth(np.diag([1.0, 0]), povm, times, maps, maps), 8192, seed, "none").table
    table[:, :2] = 0
    return Counts(times, table, None, "us")


def series_of(counts):
    """The unprojected maps, with fitted SPAM."""
    return fit_series(counts, calibrate(counts), None, 0)
