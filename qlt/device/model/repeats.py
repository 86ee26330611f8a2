"""Tests, free of any model, of whether jobs that repeat a circuit saw the same counts."""

import numpy as np
from scipy.special import chdtrc

from qlt.arrays import Array
from qlt.device.model.dataset import LEAST_SWEEP, LONE_QUBIT_SETTINGS, Dataset, sum_by
from qlt.estimates import POOR_FIT

_BLURRED = 0.01
"""Repeats stay apart if they differ by this share of their coherence's square. Their mean would lose half as much."""


def homogeneity(data: Dataset, bases: Array | bool = True) -> tuple[float, float]:
    """Pearson's test that each circuit in those ``bases`` gave the same in every job, which needs no model.

    Returns its p-value, and the excess of χ² as a share of the signal's.
    """
    cell, row, basis = np.nonzero((data.shots[..., 0] > 0) & bases & ~data.voltages[:, None, None])
    bodies = np.column_stack([data.bodies, np.where(data.calibrating, -1, data.times), data.detunings, data.raised])
    body, sizes = np.unique(bodies, axis=0, return_inverse=True)[1], (len(bodies), 6**data.qubits, 3**data.qubits)
    keys = np.ravel_multi_index((body[cell], data.preparations[cell, row], basis), sizes)
    circuit = np.unique(keys, return_inverse=True)[1]
    shots, frequencies = data.shots[cell, row, basis], data.frequencies[cell, row, basis]
    pooled = sum_by(circuit, shots * frequencies, circuit.max(initial=-1) + 1)
    totals, outcomes = pooled.sum(axis=1, keepdims=True), pooled.shape[1]
    means = (pooled / totals)[circuit]
    precisions = np.where(data.normal[cell, None], outcomes, (totals / pooled.clip(min=1))[circuit])
    chi2 = np.sum(shots * (frequencies - means) ** 2 * precisions, axis=1)
    # The mean under shuffling is exact for any number of shots (Haldane).
    freedom = (np.bincount(circuit) - 1) @ (np.count_nonzero(pooled, axis=1) - 1)
    if not freedom:
        return np.nan, 0.0
    total, signal = chi2 @ (1 - 1 / totals[circuit, 0]), outcomes * np.sum(shots * (means - 1 / outcomes) ** 2)
    return float(chdtrc(freedom, total)), float((total - freedom) / max(signal, 1))


def repeats_differ(data: Dataset) -> bool:
    fringes = data.cells(data.free & data.sees_coherence.any(axis=0))
    waits = [fringes.times[fringes.groups == group] for group in np.unique(fringes.groups)]
    if len(waits) < 2 or np.median([len(np.unique(own)) for own in waits]) < LEAST_SWEEP:
        return False
    p_value, share = homogeneity(fringes, np.arange(3**data.qubits) < 3**data.qubits - 1)
    if np.isnan(p_value):
        # No circuit is repeated: the jobs are either one sweep in pieces, or sweeps on grids of their own.
        overlap = sum(np.ptp(own) for own in waits) > 1.5 * np.ptp(fringes.times)
        return bool(overlap) and data.qubits == 1 and setting_count(fringes.shots[..., 0]) <= LONE_QUBIT_SETTINGS
    return p_value < POOR_FIT and share > _BLURRED


def setting_count(shots: Array) -> int:
    return int(np.count_nonzero(shots.any(axis=0)))
