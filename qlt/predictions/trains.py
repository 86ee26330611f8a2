"""One qubit's train of π pulses: its label, whether it fits a wait, and how it overlaps with another's."""

from collections.abc import Sequence

import numpy as np

from qlt.arrays import Array
from qlt.counts.sequences import Pulse

Train = Sequence[Pulse]
_XY8 = "XYXYYXYX"
_SLACK = 0.01
"""Pulses may overlap by this share of their length, as they do when times were rounded."""


def edges(train: Train) -> Array:
    """Return the edges of the pieces between the pulses, as shares of the wait."""
    return np.array([0, *(pulse.centre for pulse in train), 1.0])


def overlaps(firsts: Sequence[Array], seconds: Sequence[Array]) -> Array:
    """Return ∫ y₁ y₂ dt for each pair of waits, given by their ``edges``. Each y starts at 1, and each pulse flips it.

    A ZZ coupling acts for this net time, which staggered pulses make zero.
    """
    times, starts = np.concatenate(firsts), np.cumsum([0, *map(len, firsts[:-1])])
    weights = -np.concatenate([np.diff((-1.0) ** np.arange(len(each) - 1), prepend=0, append=0) for each in firsts])
    integrals = (np.append(0, np.cumsum(np.diff(each) * (-1.0) ** np.arange(len(each) - 1))) for each in seconds)
    columns = [np.interp(times, each, integral) * weights for each, integral in zip(seconds, integrals, strict=True)]
    return np.add.reduceat(np.transpose(columns), starts)


def overlap(first: Train, second: Train) -> float:
    """Return ∫ y₁ y₂ dt as a share of one wait that both trains fill.

    >>> overlap([Pulse("X", 0.5)], [Pulse("X", 0.5)]), overlap([Pulse("X", 0.75)], [])
    (1.0, 0.5)
    """
    return float(overlaps([edges(first)], [edges(second)])[0, 0])


def fits(train: Train, duration: float, pulse_length: float) -> bool:
    room = np.diff(edges(train)) * duration
    room[[0, -1]] *= 2
    return not train or bool(room.min() >= (1 - _SLACK) * pulse_length)


def even_label(count: int, alternating: bool = False) -> str:
    """Return the label of even pulses about X, or about X and Y in the order of XY8, which cancels their errors.

    >>> even_label(1), even_label(6), even_label(4, alternating=True)
    ('echo', 'cpmg6', 'xy4')
    """
    if not alternating:
        return "echo" if count == 1 else f"cpmg{count}"
    if count in (4, 8):
        return f"xy{count}"
    return " ".join(f"{_XY8[k % len(_XY8)]}@{(k + 0.5) / count!r}" for k in range(count))


def periodic_label(count: int) -> str:
    """Return the label of X pulses that cut the wait into equal pieces.

    >>> periodic_label(3)
    'X@0.25 X@0.5 X@0.75'
    """
    return " ".join(f"X@{k / (count + 1)!r}" for k in range(1, count + 1))
