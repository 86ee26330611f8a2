"""Waits that a machine can play, and that a person can read."""

import numpy as np

from qlt.arrays import Array


def on_ticks(times: Array, tick: float | None, digits: int = 3) -> Array:
    """Round the times to ``digits`` and then to whole ticks, and drop repeats.

    >>> on_ticks(np.array([0.01, 0.1, 1.2345]), 0.12).tolist()
    [0.12, 1.2]
    """
    times = np.array([float(f"{time:.{digits}g}") for time in times])
    ticked = times if tick is None else np.rint(times / tick).clip(min=1) * tick
    return np.unique([float(f"{time:.12g}") for time in ticked])
