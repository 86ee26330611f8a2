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
"""In counts². Without it, one count of an outcome that the fit all but forbids would swamp everything else."""


@dataclass(frozen=True)
class Residuals:
    """Of z = (n − N p) / √(N p (1 − p)), over every outcome of every measured setting.

    A broken time shows in ``by_time`` alone, or it would swamp the rest.
    """

    density: Array
    """Between ``EDGES``; the outer bins also hold all that lies beyond them."""
    by_time: Array
    """The RMS, (T,)."""
    by_setting: Array
    """The RMS over times and outcomes, (6ⁿ, 3ⁿ); NaN where a setting was never measured."""
    expected: Array
    """The RMS that shot noise leaves around a fitted map, which is below 1, (T,)."""


def map_residuals(analysis: Analysis, counts: Counts) -> Residuals:
    """One time after another, so that memory does not grow with their number."""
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
    """An earlier release did not store it, and there the degrees of freedom are counted instead."""
    if maps.noise_left is not None:
        return maps.noise_left
    settings = [np.count_nonzero(counts.table[time_index(counts.times, time)].any(axis=-1)) for time in maps.times]
    return maps.dof / np.array(settings) / (2**counts.qubits - 1)


def _standardize(observed: Array, probabilities: Array) -> tuple[Array, Array]:
    """z, and its variance around the true map."""
    expected = observed.sum(axis=-1, keepdims=True) * probabilities
    variance = (expected * (1 - probabilities)).clip(min=0)
    scale = variance.clip(min=_LEAST_VARIANCE)
    return (observed - expected) / np.sqrt(scale), variance / scale
