"""A readout that tells level 2 apart: the effects of its 3ⁿ outcomes, from those of the 2ⁿ that take 2 for 1."""

from itertools import product

import numpy as np

from qlt.algebra.pauli import tensor
from qlt.arrays import Array
from qlt.device.model.space import KEPT, LEAKED

CONFUSIONS = ("reads_0_as_2", "reads_1_as_2", "reads_2_as_0", "reads_2_as_1")
"""A qubit's errors of readout that involve level 2. A preparation of level 2 that fails counts as the last."""
_PARTS = KEPT, np.outer(LEAKED, np.eye(5)[4])
"""These lead from a qubit's first five coordinates to the first four, of what has not leaked and of what has."""


class ThreeOutcomes:
    """B₃ = Σ K B₂ S over the patterns of leaked qubits: S picks that part of the state, and K relabels its bits."""

    def __init__(self, confusion: Array) -> None:
        self.confusion, patterns = confusion, list(product(range(2), repeat=len(confusion)))
        relabel = [_relabellings(*errors) for errors in confusion]
        self._labels = np.array([tensor(own[k] for own, k in zip(relabel, each, strict=True)) for each in patterns])
        self._parts = np.array([tensor(_PARTS[leaked] for leaked in each) for each in patterns])

    def effects(self, two: Array) -> Array:
        """Convert the effects of two outcomes, (..., 3ⁿ 2ⁿ, 4ⁿ), to those of three, (..., 3ⁿ 3ⁿ, 5ⁿ)."""
        by_basis = two.reshape(*two.shape[:-2], -1, 1, self._labels.shape[-1], two.shape[-1])
        three = np.sum(self._labels @ by_basis @ self._parts, axis=-3)
        return three.reshape(*two.shape[:-2], -1, three.shape[-1])

    def adjoint(self, three: Array) -> Array:
        """Pull back a gradient by ``effects`` to that by its argument."""
        by_basis = three.reshape(-1, 1, self._labels.shape[1], three.shape[-1])
        two = np.sum(self._labels.swapaxes(1, 2) @ by_basis @ self._parts.swapaxes(1, 2), axis=1)
        return two.reshape(-1, two.shape[-1])

    def by_confusion(self, two: Array) -> Array:
        """The derivatives of ``effects``, which is linear in each error, (4n, 3ⁿ 3ⁿ, 5ⁿ)."""
        steps = np.eye(self.confusion.size).reshape(-1, *self.confusion.shape)
        return np.array([ThreeOutcomes(self.confusion + step).effects(two) for step in steps]) - self.effects(two)


def _relabellings(zero_as_2: float, one_as_2: float, as_0: float, as_1: float) -> Array:
    """Return each outcome's chance given the bit, for a qubit that has not leaked and one that has, (2, 3, 2)."""
    leaked = np.array([as_0, as_1, 1 - as_0 - as_1])
    return np.array([[[1 - zero_as_2, 0], [0, 1 - one_as_2], [zero_as_2, one_as_2]], np.outer(leaked, [1, 1])])


def one_as_it_is(values: Array, qubits: int) -> Array:
    """Widen 2ⁿ outcomes to 3ⁿ along the last axis, with nothing in those that hold a 2."""
    return values @ tensor([np.eye(2, 3)] * qubits)
