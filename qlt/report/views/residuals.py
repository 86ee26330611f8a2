"""How the counts scatter around the fitted maps, in units of shot noise."""

from dataclasses import dataclass

import numpy as np

from qlt.arrays import Array
from qlt.counts.table import Counts, time_index
from qlt.errors import QltError
from qlt.estimators.results import Maps
from qlt.inference.findings import Analysis

EDGES = np.linspace(-6, 6, 49)
_LEAST_VARIANCE = 1.0
"""Without this floor, in counts², one count of an outcome that the fit all but forbids would swamp the rest."""


@dataclass(frozen=True)
class Residuals:
    """These statistics summarize z = (n − N p) / √(N p (1 − p)), over every outcome of every measured setting.

    A broken time shows in ``by_time`` alone, or it would swamp the rest.
    """

    density: Array
    """The histogram has the bins ``EDGES``, and its outer bins also hold all that lies beyond them."""
    by_time: Array
    """Each time has this RMS of z, (T,)."""
    by_setting: Array
    """Each setting has this RMS over times and outcomes, (6ⁿ, 3ⁿ), or NaN if it was never measured."""
    expected: Array
    """Shot noise leaves this RMS around a fitted map, which is below 1, (T,)."""


def map_residuals(analysis: Analysis, counts: Counts) -> Residuals:
    """Gather the residuals one time after another, so that memory does not grow with the number of times."""
    histogram, by_time, unfitted = np.zeros(len(EDGES) - 1), [], []
    squares, measured = np.zeros((2, *counts.table.shape[1:3]))
    for time, ptm in zip(analysis.maps.times, analysis.maps.ptm, strict=True):
        index = time_index(counts.times, time)
        if index is None or counts.qubits != analysis.qubits:
            raise QltError("these counts are not the ones that were analysed: their times or qubits differ")
        table = counts.table[index]
        chosen = table.any(axis=-1)
        z, variance = _standardize(table[chosen], analysis.spam.probabilities(ptm)[chosen])
        unfitted.append(variance.mean())
        by_time.append(np.sqrt(np.mean(z**2)))
        if analysis.markovian_fit and time in analysis.markovian_fit.broken_times:
            continue
        histogram += np.histogram(z.clip(EDGES[0], EDGES[-1]), EDGES)[0]
        squares[chosen] += np.mean(z**2, axis=-1)
        measured += chosen
    density = histogram / histogram.sum() / np.diff(EDGES)
    by_setting = np.sqrt(squares / np.where(measured > 0, measured, np.nan))
    return Residuals(density, np.array(by_time), by_setting, np.sqrt(_noise_left(analysis.maps, counts) * unfitted))


def _noise_left(maps: Maps, counts: Counts) -> Array:
    """Return the share of shot noise that the fit leaves. For a release's result, degrees of freedom are counted."""
    if maps.noise_left is not None:
        return maps.noise_left
    settings = [np.count_nonzero(counts.table[time_index(counts.times, time)].any(axis=-1)) for time in maps.times]
    return maps.dof / np.array(settings) / (2**counts.qubits - 1)


def _standardize(observed: Array, probabilities: Array) -> tuple[Array, Array]:
    """Return z, and its variance around the true map."""
    expected = observed.sum(axis=-1, keepdims=True) * probabilities
    variance = (expected * (1 - probabilities)).clip(min=0)
    scale = variance.clip(min=_LEAST_VARIANCE)
    return (observed - expected) / np.sqrt(scale), variance / scale
