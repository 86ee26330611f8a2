"""Which rows of the counts calibrate SPAM."""

import numpy as np

from qlt.algebra.pauli import pauli_labels, pauli_supports
from qlt.arrays import Array
from qlt.counts.table import Counts
from qlt.estimators.linear.design import ROUGH, Design
from qlt.estimators.linear.determination import ideal_design

_LEAST_CONTRAST = 0.5
"""For each qubit. Readout that is worse than this cannot be told from a gate."""
_LARGEST_DISTORTION, _LARGEST_ANISOTROPY = 0.25, 0.1
"""The most that SPAM is taken to mix two axes (a turn of 15°), and to make their contrasts differ."""
_DEVIATIONS = 4
"""Allowed on top, in standard errors. So many, because every element is tested."""

_IDEAL_WARNING = (
    "There are no calibration (spam) rows{reason}, so perfect preparation and measurement are assumed. Their real"
    " errors end up in the maps, and distort the generator by about their own size; the intervals and the verdict"
    " allow for a few percent. Measure all settings with no wait to remove this."
)
NOT_THE_IDENTITY = _IDEAL_WARNING.format(reason=", and the rows at time 0 do not look like the identity")


def choose_calibration(counts: Counts) -> tuple[Array | None, str, tuple[str, ...]]:
    """The calibrating table (6ⁿ, 3ⁿ, d) or None, its origin (``calibration``, ``time_zero``, ``ideal``), warnings."""
    if counts.calibration is not None:
        return counts.calibration, "calibration", ()
    if not len(counts.times) or counts.times[0] != 0:
        return None, "ideal", (_IDEAL_WARNING.format(reason=" and no rows at time 0"),)
    if looks_like_identity(counts.table[0]):
        return counts.table[0], "time_zero", ()
    return None, "ideal", (NOT_THE_IDENTITY,)


def apparent_turn(table: Array) -> Array:
    """The small angle by which each qubit seems to turn between preparation and measurement, (n,)."""
    qubits = table.shape[-1].bit_length() - 1
    ptm, turns = Design.from_table(table, *ideal_design(qubits)).fit(tolerance=ROUGH), []
    for qubit in range(qubits):
        block = ptm[np.ix_(*[4 ** (qubits - 1 - qubit) * np.arange(1, 4)] * 2)]
        turns.append(np.linalg.norm(block - block.T) / np.sqrt(8) / max(np.trace(block) / 3, _LEAST_CONTRAST))
    return np.array(turns)


def looks_like_identity(table: Array) -> bool:
    """Whether SPAM errors alone could explain the table: a loss of contrast that is alike on all axes, and offsets."""
    qubits = table.shape[-1].bit_length() - 1
    design = Design.from_table(table, *ideal_design(qubits))
    ptm, known = design.fit(tolerance=ROUGH), design.determination.elements
    slack = _DEVIATIONS * np.sqrt(np.diagonal(design.determination.inverse, axis1=1, axis2=2).clip(min=0))
    for qubit in range(qubits):
        axes = (pauli_supports(qubits) == 1 << qubit) & known.diagonal()
        contrast, noise = ptm.diagonal()[axes], slack.diagonal()[axes]
        if not axes.any() or contrast.min() < _LEAST_CONTRAST or np.ptp(contrast) > _LARGEST_ANISOTROPY + noise.max():
            return False
    letters = np.array([list(label) for label in pauli_labels(qubits)])
    offsets = ((letters[:, None] == letters[None]) | (letters[None] == "I")).all(axis=-1)
    return bool((abs(ptm) <= _LARGEST_DISTORTION + slack)[known & ~offsets].all())
