"""Tests aimed at the physics: without memory, neither a qubit's coherence nor its population ever grows again."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import ndtr, ndtri

from qlt.arrays import Array
from qlt.estimators.device.scatter import Size, rough_size
from qlt.estimators.device.signals import Signals

_MOST_BINS = 32
_WIDTHS = (1, 2, 4)
"""Of the stretches of neighbouring times whose means are compared."""
_TYPICAL_WANDER = 0.1
"""Of a decay rate, relative to it."""
_SMOOTH_SIZE = 0.3
"""Scales the typical wander to the typical smooth departure of a signal from an exponential."""
_UNMEASURED = 0.25
"""A signal with a larger standard error says nothing."""
_LEAST_TIMES = 3


@dataclass(frozen=True)
class Revival:
    """The most significant rise of one signal."""

    qubit: int
    """From 0."""
    signal: str
    """``coherence`` or ``population``."""
    p_value: float
    """Against shot noise and the wander that the signal shows."""
    steady_p_value: float
    """Against shot noise alone."""
    times: tuple[float, float]
    values: tuple[float, float]
    wander: float
    """The relative wander of the decay rate, if there is no memory."""
    detectable: float
    """The rise between neighbouring stretches that would typically have been found."""
    tested_times: int


def revivals(signals: Signals, qubit: int) -> list[Revival]:
    value, covariance = signals.coherence()
    # The square is smooth where the coherence passes through zero, and its bias is known.
    square = np.sum(value**2, axis=1) - np.trace(covariance, axis1=1, axis2=2)
    by_noise = 4 * np.einsum("ci,cij,cj->c", value, covariance, value) + 2 * np.sum(covariance**2, axis=(1, 2))
    measured = np.linalg.eigvalsh(covariance)[:, -1] < 2 * _UNMEASURED
    series = {
        "coherence": (square, np.where(measured, by_noise, np.inf), 2),
        "population": (signals.population, signals.population_variance, 1),
    }
    found = (
        rise(qubit, name, signals.times, y, variance + signals.unexplained**2, power)
        for name, (y, variance, power) in series.items()
    )
    return [each for each in found if each]


def rise(
    qubit: int, name: str, times: Array, values: Array, variance: Array, power: int, steady: bool = False
) -> Revival | None:
    """``values`` are the signal to that ``power``. If ``steady``, the variance holds all the wander."""
    times, values, variance, merged = _binned(times, values, variance)
    if len(times) < _LEAST_TIMES:
        return None
    falling = isotonic_regression(values, weights=1 / variance, increasing=False).x
    level = np.clip(np.maximum(falling, np.sqrt(variance)), 1e-9, 1)
    # A rate that is off by the share s moves e^(−Γ) by s Γ e^(−Γ).
    lever = np.maximum(-level * np.log(level), 1e-4) / np.sqrt(merged)
    size = Size(np.zeros(1), np.ones(1), False) if steady else _wander(times, values, variance, level, lever)
    windows = [slice(first, first + width) for width in _WIDTHS for first in range(len(times) - width + 1)]
    means = np.zeros((len(windows), len(times)))
    for row, window in zip(means, windows, strict=True):
        row[window] = 1 / (variance + (size.rms * lever) ** 2)[window]
    means /= means.sum(axis=1, keepdims=True)
    early, late = np.array(
        [
            (i, j)
            for i, a in enumerate(windows)
            for j, b in enumerate(windows)
            if a.stop <= b.start and a.stop - a.start == b.stop - b.start
        ]
    ).T
    contrasts = means[late] - means[early]
    gains, noise, wander = contrasts @ values, contrasts**2 @ variance, contrasts**2 @ lever**2
    scores = gains / np.sqrt(noise + size.sizes[:, None] ** 2 * wander)
    # Bonferroni's bound for a signal that stays level, which is the hardest case, at each size of the wander.
    p_values = np.minimum(len(gains) * ndtr(-scores.max(axis=1)), 1)
    errors = np.sqrt(noise + size.rms**2 * wander)
    best = np.argmax(gains / errors if size.chances @ p_values < 0.5 else scores[0])
    ends = means[[early[best], late[best]]]
    needed = (1 - ndtri(0.01 / len(gains))) * np.median(errors)
    typical = np.median(level)
    return Revival(
        qubit,
        name,
        float(size.chances @ p_values),
        float(p_values[0]),
        (float(times[windows[early[best]]][0]), float(times[windows[late[best]]][-1])),
        tuple(((ends @ values).clip(min=0) ** (1 / power)).tolist()),
        size.quantile(0.5),
        float((typical + needed) ** (1 / power) - typical ** (1 / power)),
        len(times),
    )


def _binned(times: Array, values: Array, variance: Array) -> tuple[Array, Array, Array, Array]:
    known = np.isfinite(variance) & np.isfinite(values)
    times, values, variance = times[known], values[known], variance[known]
    bins = np.arange(len(times)) * min(len(times), _MOST_BINS) // max(len(times), 1)
    counts = np.bincount(bins)
    # Plain means: a square's own variance depends on it, and would pull a weighted one down.
    times, values, variance = (np.bincount(bins, part) / counts for part in (times, values, variance))
    useful = variance / counts < _UNMEASURED**2
    return times[useful], values[useful], (variance / counts)[useful], counts[useful]


def _wander(times: Array, values: Array, variance: Array, level: Array, lever: Array) -> Size:
    """From the roughness around a smooth curve, which can follow a revival."""
    weights = level**2 / (variance + (_TYPICAL_WANDER * lever) ** 2)
    rate = -np.sum(weights * times * np.log(level)) / np.sum(weights * times**2)
    information = lever**2 / variance
    score = information * (values - np.exp(-rate * times)) / lever
    return rough_size(np.diag(information), score, _TYPICAL_WANDER, times, _SMOOTH_SIZE / lever)[0]
