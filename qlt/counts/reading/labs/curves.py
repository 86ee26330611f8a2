"""What a lab's run leaves unsaid, and its curves tell: calibration points at the end, and the outcome at the start."""

import numpy as np

from qlt.arrays import Array

JUMP = 4
"""Standard deviations by which a calibration point leaves the curve. Noise does so once in 8,000 runs."""
LEAST_SPAN = 0.6
"""Of the curve's range, which the two calibration points must cover: noise widens that range."""
LAGS = 3
"""Earlier points that predict the next. A damped fringe needs two."""
CLEAR_START = 0.2
"""How far the first probability lies on the other side of one half before the lab's convention is doubted."""


def ends_in_calibration(points: Array) -> bool:
    """Tell whether the last two complex voltages leave the curve, and lie at the two ends of its range.

    >>> decay = np.exp(-np.linspace(0, 3, 30)) + 0.01 * np.cos(np.arange(30) ** 2)
    >>> ends_in_calibration(decay), ends_in_calibration(np.append(decay, [0, 1]))
    (False, True)
    """
    if len(points) < 4 * LAGS or not np.isfinite(points).all() or points[-1] == points[-2]:
        return False
    scaled = ((points - points[-2]) / (points[-1] - points[-2])).real
    curve = scaled[:-2]
    if np.ptp(np.quantile(curve, [0.02, 0.98])) * LEAST_SPAN > 1:
        return False
    windows = np.lib.stride_tricks.sliding_window_view(curve, LAGS + 1)
    earlier = np.column_stack([windows[:, :-1], np.ones(len(windows))])
    weights = np.linalg.lstsq(earlier, windows[:, -1])[0]
    noise = np.linalg.norm(earlier @ weights - windows[:, -1]) / np.sqrt(len(windows) - LAGS - 1)
    continued = list(curve[-LAGS:])
    for _ in range(2):
        continued.append(weights @ [*continued[-LAGS:], 1])
    errors = noise * np.sqrt([1, 1 + weights[LAGS - 1] ** 2])
    return bool((abs(scaled[-2:] - continued[-2:]) > JUMP * errors).any())


def first_outcome(times: Array, probabilities: Array, usual: int, shots: float, fringe: bool) -> int:
    """Return the curve's first outcome: the ``usual`` one, unless the probabilities of 1 clearly say otherwise.

    A fringe tells only if its first wait is under half a step, before which it cannot have changed sides.
    """
    distinct = np.unique(times)
    if len(distinct) < 4 or (fringe and distinct[0] > (distinct[1] - distinct[0]) / 2):
        return usual
    lead = probabilities[times == distinct[0]].mean() - 0.5
    return 1 - usual if (1 - 2 * usual) * lead > max(CLEAR_START, JUMP / 2 / np.sqrt(shots)) else usual
