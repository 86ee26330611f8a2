"""Checks that the outcomes of each setting are all there, since a missing one would count as zero."""

from collections.abc import Callable

import numpy as np

from qlt.arrays import Array
from qlt.errors import QltError
from qlt.notices import Notice

TOLERANCE = 0.03
"""Leaves room for probabilities that were rounded to two decimals."""
LEAST_NUMBERED = 20
"""Rows that must rise in equal steps before that is no chance."""


class Shares:
    """This adds up count/shots for each setting. The sum is 1, or a whole number if the setting was repeated."""

    def __init__(self) -> None:
        self._open: dict[int, tuple[float, str]] = {}

    def add(self, settings: Array, shares: Array, place: Callable[[int], str]) -> None:
        distinct, first, which = np.unique(settings, return_index=True, return_inverse=True)
        sums = np.bincount(which, shares)
        for index in np.flatnonzero(abs(sums - sums.round()) > TOLERANCE / 10):
            total, where = self._open.get(distinct[index], (0.0, place(first[index])))
            self._open[distinct[index]] = total + sums[index], where

    def first_shortfall(self, tolerance: float = TOLERANCE) -> tuple[float, str] | None:
        """Return the sum and the place of a setting that does not add up."""
        return next(((total, at) for total, at in self._open.values() if abs(total - round(total)) > tolerance), None)


def numbers_the_shots(settings: Array, amounts: Array) -> bool:
    """Tell whether each setting's amounts rise in equal steps, as the numbers of its shots do and no counts would.

    >>> numbers_the_shots(np.zeros(30), np.arange(30)), numbers_the_shots(np.arange(30) // 2, np.arange(30))
    (True, False)
    """
    order = np.lexsort([amounts, settings])
    steps = np.diff(amounts[order])[np.diff(settings[order]) == 0]
    if len(steps) < max(LEAST_NUMBERED, 0.75 * len(amounts)):
        return False
    return bool(np.median(steps) > 0 and np.mean(steps == np.median(steps)) > 0.9)


def check_last_setting(shots: Array, setting: int, place: str, open_ended: bool) -> str | None:
    """Look for a file that was cut off within its last number or its last setting; returns a warning.

    ``shots`` are those of every setting at the last row's time. ``open_ended`` says that no line end follows the last
    number. Many whole files lack one, so the evidence is that the last setting falls short of the others.
    """
    others = np.delete(shots, setting)
    others = others[others > 0]
    if len(others) < 2 or shots[setting] >= np.median(others):
        return None
    found = f"{place}: the last setting has {shots[setting]:.0f} shots"
    if np.ptp(others) > 0:
        return (
            Notice(
                "incomplete_counts", f"{found}, fewer than most, and no line end; check that the file is not cut off"
            )
            if open_ended
            else None
        )
    found += f", and the others at that time have {others[0]:.0f}"
    if open_ended:
        raise QltError(f"{found}, so this line looks cut off; if it is whole, add a line end after it")
    return Notice("incomplete_counts", f"{found}; check that the file is not cut off")
