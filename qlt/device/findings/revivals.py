"""Tests aimed at the physics: without memory, neither a qubit's coherence nor its population ever grows again."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from qlt.arrays import Array
from qlt.device.findings.roughness import decay_of
from qlt.device.fitting.signals import Signals

_MOST_BINS = 32
_WIDTHS = (1, 2, 4)
"""Means over so many neighbouring times are compared."""
_UNMEASURED = 0.25
"""A signal with a larger standard error says nothing."""
_BLIND = 2.0
"""Nor does a wait with this error, such as one of another sweep, add anything to a mean."""
_PLAUSIBLE = 0.05
"""A wander could make a rise if it does so this often."""
_LEAST_TIMES = 3
_LEAST_VARIANCE = 1e-8
"""The device model, against which a signal is measured, is no more exact than this."""


@dataclass(frozen=True)
class Revival:
    """The most significant rise of one signal."""

    qubit: int
    """The qubit, counted from 0."""
    signal: str
    """``coherence`` or ``population``."""
    p_value: float
    """The p-value against shot noise and the wander that the signal shows."""
    steady_p_value: float
    """The p-value against shot noise alone."""
    times: tuple[float, float]
    """The times from the start of the earlier stretch to the end of the later."""
    centres: tuple[float, float]
    values: tuple[float, float]
    """The mean time and the mean signal of each stretch."""
    wander: float
    """The least relative wander of the decay rate that could make this rise."""
    detectable: float
    """The rise between neighbouring stretches that would typically have been found."""
    shown_wander: float = 0.0
    """The relative wander that the signal shows. A revival that the grid follows poorly passes for a large one."""

    @property
    def slowing(self) -> float | None:
        """The factor by which the lifetime would have to grow between the two times to feign this rise."""
        (early, late), (first, last) = self.values, self.centres
        return float(np.log(early) / np.log(late) * last / first) if first > 0 and 0 < early < late < 1 else None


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
    known = (variance < _BLIND**2) & np.isfinite(values)
    if known.sum() < _LEAST_TIMES:
        return None
    times, values, variance = times[known], values[known], variance[known] + _LEAST_VARIANCE
    decay = decay_of(times, values, variance)
    sizes, chances = (np.zeros(1), np.ones(1)) if steady else (decay.wander.sizes, decay.wander.chances)
    usual = np.sqrt(chances @ sizes**2)
    times, values, variance, level, lever = _binned(times, values, variance, decay.level, decay.lever)
    if len(times) < _LEAST_TIMES:
        return None
    windows = [slice(first, first + width) for width in _WIDTHS for first in range(len(times) - width + 1)]
    means = np.zeros((len(windows), len(times)))
    for row, window in zip(means, windows, strict=True):
        row[window] = 1 / (variance + (usual * lever) ** 2)[window]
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
    scores = gains / np.sqrt(noise + sizes[:, None] ** 2 * wander)
    # Bonferroni's bound for a signal that stays level, which is the hardest case, at each size of the wander.
    p_values = np.minimum(len(gains) * ndtr(-scores.max(axis=1)), 1)
    errors = np.sqrt(noise + usual**2 * wander)
    best = np.argmax(gains / errors if chances @ p_values < 0.5 else scores[0])
    ends = means[[early[best], late[best]]]
    needed = (1 - ndtri(0.01 / len(gains))) * np.median(errors)
    typical = np.median(level)
    return Revival(
        qubit,
        name,
        float(min(1, chances @ p_values)),
        float(p_values[0]),
        (float(times[windows[early[best]]][0]), float(times[windows[late[best]]][-1])),
        tuple((ends @ times).tolist()),
        tuple(((ends @ values).clip(min=0) ** (1 / power)).tolist()),
        float(sizes[min(int(np.searchsorted(p_values, _PLAUSIBLE)), len(sizes) - 1)]),
        float((typical + needed) ** (1 / power) - typical ** (1 / power)),
        0.0 if steady else decay.wander.quantile(0.5),
    )


def _binned(times: Array, values: Array, variance: Array, level: Array, lever: Array) -> list[Array]:
    bins = np.arange(len(times)) * min(len(times), _MOST_BINS) // len(times)
    counts = np.bincount(bins)
    # Plain means: a square's own variance depends on it, and would pull a weighted one down.
    times, values, variance, level, lever = (
        np.bincount(bins, part) / counts for part in (times, values, variance, level, lever)
    )
    useful = variance / counts < _UNMEASURED**2
    return [part[useful] for part in (times, values, variance / counts, level, lever / np.sqrt(counts))]
