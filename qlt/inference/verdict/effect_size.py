"""Negative rates in the units of the data: the one that was found, and the one that could have been."""

import numpy as np

from qlt.arrays import Array
from qlt.estimators.spam.gauge import GaugeRange
from qlt.inference.verdict.window_statistic import WindowStatistic, best_gauge, distance_from_positive

POWER_DEVIATIONS = 1.3
"""An effect this many standard errors beyond the threshold is found nine times in ten: Φ(1.3) = 0.903."""
_BISECTIONS = 4
"""So many bisections narrow a factor of two to 6%, and the larger end is reported."""
_MARGIN = 1.25
"""This factor allows for the directions that are not tried."""


def negative_rate(statistic: WindowStatistic, matrix: Array, window: int, null_mean: float) -> float:
    """Return the mean rate along the window's most significant direction, less the part that picking it from noise
    adds."""
    values, vectors = np.linalg.eigh(matrix)
    rate = values[0] / np.sum(abs(statistic.whitener[window] @ vectors[:, 0]) ** 2)
    return float(
        rate * np.sqrt(max(0, 1 - (max(null_mean, 0) / max(float(distance_from_positive(matrix)), 1e-300)) ** 2))
    )


def detectable_rate(
    statistic: WindowStatistic, centre: Array, needed: Array, gauge: Array, allowed: GaugeRange
) -> tuple[float, int]:
    """Return the negative rate whose distance reaches ``needed`` (W,) in every gauge, and the window that shows it
    best.

    It is planted in the null's ``centre``, where noise is largest and where the gauge could best hide it.
    """
    gains, directions = np.linalg.eigh(statistic.whitener)
    masked = statistic.windows.second_order(statistic.steps)
    window = int(np.argmin(needed / gains[:, 0] ** 2 + masked))
    whitener, width = statistic.whitener[window], allowed.high - allowed.low
    colour = np.linalg.inv(whitener)
    matrix, base = colour @ centre[window] @ colour, statistic.windows.kossakowski(statistic.steps, gauge)[window]
    moved = [statistic.windows.kossakowski(statistic.steps, gauge + step)[window] for step in np.diag(width)]
    slopes = (np.array(moved) - base) / width[:, None, None]
    lifts, lifted = np.linalg.eigh(
        np.array([(end - gauge)[:, None, None] * slopes for end in (allowed.low, allowed.high)])
    )
    hidden = lifted[..., -1].reshape(-1, len(matrix))[lifts[..., -1].argmax()]
    last_hiding_gauge = gauge

    def is_seen(rate: float, direction: Array) -> bool:
        nonlocal last_hiding_gauge
        along = np.outer(direction, direction.conj())
        across = np.eye(len(along)) - along
        planted = across @ matrix @ across - rate * along

        def distance(other: Array) -> float:
            shifted = planted + np.tensordot(other - gauge, slopes, axes=1)
            return float(distance_from_positive(whitener @ shifted @ whitener) / needed[window])

        # One gauge that hides the rate settles it, and the last such gauge often does.
        if distance(last_hiding_gauge) < 1:
            return False
        if distance(best := best_gauge(distance, gauge, allowed)) < 1:
            last_hiding_gauge = best
            return False
        return True

    def is_always_seen(rate: float) -> bool:
        return is_seen(rate, directions[window, :, 0]) and is_seen(rate, hidden)

    missed = seen = needed[window] / gains[window, 0] ** 2
    while not is_always_seen(seen):
        missed, seen = seen, 2 * seen
    for _ in range(_BISECTIONS if missed < seen else 0):
        middle = (missed + seen) / 2
        missed, seen = (missed, middle) if is_always_seen(middle) else (middle, seen)
    return -float(_MARGIN * seen + masked[window]), window
