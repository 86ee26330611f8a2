"""An optimal design: the shots of each circuit that make the product of the numbers' error bars least."""

from collections.abc import Sequence

import numpy as np

from qlt.arrays import Array
from qlt.planning.sensitivity import Sensitivity
from qlt.progress import progress_bar

_ROUNDS, _STEPS = 10, 6
"""Each round admits the circuits that would gain most, and then moves shots among those in use."""
_ADMITTED = 0.15
"""Each round admits this share of the most circuits."""


def allocate(devices: Sequence[Sensitivity], least: Array, total: float, most_circuits: int) -> Array:
    """Return shots (N,) that add up to ``total``, are ``least`` or more, and serve all the ``devices`` together.

    At the optimum one more shot gains the same in every circuit that has spare shots. So each step multiplies a
    circuit's spare shots by its gain, relative to the others' (Silvey, Titterington and Torsney, 1978).
    """
    spare_total = total - least.sum()
    spare = least * spare_total / least.sum()
    with progress_bar("allocating shots", _ROUNDS + 1) as bar:
        for round_ in range(_ROUNDS + 1):
            if round_ < _ROUNDS:
                gains = sum(device.gains(least + spare) for device in devices)
                best = np.argsort(-gains)[: round(_ADMITTED * most_circuits)]
                spare[best] += spare_total / len(best) / (round_ + 2)
            for _ in range(_STEPS):
                used = np.flatnonzero(spare)
                spare *= spare_total / spare.sum()
                spare[used] *= np.sqrt(sum(device.gains(least + spare, used) for device in devices))
            optional = np.flatnonzero(least == 0)
            room = most_circuits - np.count_nonzero(least)
            spare[optional[np.argsort(-spare[optional])[room:]]] = 0
            spare *= spare_total / spare.sum()
            bar.update()
    return least + spare


def whole_repeats(shots: Array, total: int) -> Array:
    """Return whole numbers in proportion to ``shots`` that add up to ``total``, by the largest remainders.

    >>> whole_repeats(np.array([5.0, 0.0, 3.0, 2.0]), 7).tolist()
    [4, 0, 2, 1]
    """
    exact = shots * total / shots.sum()
    repeats = np.floor(exact).astype(np.int64)
    repeats[np.argsort(repeats - exact, kind="stable")[: total - repeats.sum()]] += 1
    return repeats
