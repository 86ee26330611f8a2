"""Which rows of the counts calibrate SPAM."""

import numpy as np

from qlt.algebra.pauli import pauli_labels, pauli_supports
from qlt.arrays import Array
from qlt.counts.table import Counts
from qlt.estimators.linear.design import ROUGH, Design
from qlt.estimators.linear.determination import ideal_design
from qlt.notices import Notice

_LEAST_CONTRAST = 0.5
"""A qubit that is not measured along all three axes needs this contrast, or a gate could have turned the rest out of
sight."""
_FAINTEST = 0.05
"""A lower contrast is no scale for the other elements."""
_LARGEST_DISTORTION, _LARGEST_ANISOTROPY = 0.25, 0.1
"""The most that SPAM is taken to mix two axes (a turn of 15°), and to make their contrasts differ."""
_DEVIATIONS = 4
"""So many standard errors are allowed on top, because every element is tested."""

_IDEAL_WARNING = (
    "There are no calibration (spam) rows{reason}, so perfect preparation and measurement are assumed. Their real"
    " errors end up in the maps, and distort the generator by about their own size; the intervals and the verdict"
    " allow for a few percent. Measure all settings with no wait to remove this."
)
NOT_THE_IDENTITY = Notice(
    "no_calibration", _IDEAL_WARNING.format(reason=", and the rows at time 0 do not look like the identity")
)


def choose_calibration(counts: Counts) -> tuple[Array | None, str, tuple[str, ...]]:
    """Return the calibrating table (6ⁿ, 3ⁿ, d) or None, its origin (``calibration``, ``time_zero``, ``ideal``),
    warnings."""
    if counts.calibration is not None:
        return counts.calibration, "calibration", ()
    if not len(counts.times) or counts.times[0] != 0:
        return None, "ideal", (Notice("no_calibration", _IDEAL_WARNING.format(reason=" and no rows at time 0")),)
    if looks_like_identity(counts.table[0]):
        return counts.table[0], "time_zero", ()
    return None, "ideal", (NOT_THE_IDENTITY,)


def looks_like_identity(table: Array) -> bool:
    """Return whether SPAM errors alone could explain the table: offsets, and any loss of contrast, alike on all
    axes."""
    qubits, (ptm, noise, known) = table.shape[-1].bit_length() - 1, _plain_map(table)
    slack, scale = _DEVIATIONS * noise, np.ones(len(ptm))
    for qubit in range(qubits):
        axes = (pauli_supports(qubits) == 1 << qubit) & known.diagonal()
        contrast, room = ptm.diagonal()[axes], slack.diagonal()[axes].max(initial=0)
        least = -room if axes.sum() == 3 else _LEAST_CONTRAST
        if not axes.any() or contrast.min() < least or np.ptp(contrast) > _LARGEST_ANISOTROPY + room:
            return False
        scale[pauli_supports(qubits) >> qubit & 1 > 0] *= np.clip(contrast.mean(), _FAINTEST, 1)
    # A readout's own bias does not shrink with its contrast, hence the root.
    return bool((abs(ptm) <= _LARGEST_DISTORTION * np.sqrt(scale)[:, None] + slack)[known & _mixing(qubits)].all())


def apparent_turn(table: Array) -> float:
    """Return the largest small angle by which two Pauli strings clearly turn into each other before they are
    measured."""
    ptm, noise, known = _plain_map(table)
    seen, contrast = known & _mixing(table.shape[-1].bit_length() - 1), ptm.diagonal().clip(min=_FAINTEST)
    turns = (abs(ptm - ptm.T) - _DEVIATIONS / 2 * np.hypot(noise, noise.T)) / (contrast[:, None] + contrast)
    return float(turns[seen & seen.T].max(initial=0))


def _plain_map(table: Array) -> tuple[Array, Array, Array]:
    """Return the map under perfect SPAM, the standard errors of its elements, and which of them are determined."""
    design = Design.from_table(table, *ideal_design(table.shape[-1].bit_length() - 1))
    noise = np.sqrt(np.diagonal(design.determination.inverse, axis1=1, axis2=2).clip(min=0))
    return design.fit(tolerance=ROUGH), noise, design.determination.elements


def _mixing(qubits: int) -> Array:
    """Return the elements that neither a loss of contrast nor a biased readout fills, bool (d², d²)."""
    letters = np.array([list(label) for label in pauli_labels(qubits)])
    return ~((letters[:, None] == letters[None]) | (letters[None] == "I")).all(axis=-1)
