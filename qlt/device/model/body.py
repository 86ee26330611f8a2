"""The body of an experiment: waits under a constant generator, with instantaneous π pulses between them."""

from collections.abc import Iterator
from functools import cache, cached_property

import numpy as np

from qlt.algebra.propagator import Propagator
from qlt.arrays import Array, transpose
from qlt.counts.sequences import AXES, PulseSequence
from qlt.device.model.space import Space

_ABOUT = np.array([np.pad(np.cross(np.eye(3), axis), (1, 0)) for axis in np.eye(3)])
"""The generators of rotations about X, Y and Z, as PTMs."""
ABOUT_Z, BLOCH_VECTOR = _ABOUT[2], np.diag([0.0, 1, 1, 1])


@cache
def _schedule(sequence: PulseSequence) -> tuple[Array, Array]:
    """Return each piece's share of the wait, (m + 1,), and the generators of the pulses after it, (m, n, 4, 4)."""
    centres = np.unique([pulse.centre for train in sequence.trains for pulse in train])
    axes = np.zeros((len(centres), len(sequence.trains), 4, 4))
    for qubit, train in enumerate(sequence.trains):
        for axis, centre in train:
            axes[np.searchsorted(centres, centre), qubit] = np.tensordot(
                [np.cos(AXES[axis]), np.sin(AXES[axis]), 0], _ABOUT, axes=1
            )
    return np.diff(centres, prepend=0, append=1), axes


class Body:
    """E = U_m P_m … U_1 P_1 U_0 for c waits of one sequence, where U = exp(L τ) and each P is a pulse's PTM."""

    def __init__(
        self, propagator: Propagator, sequence: PulseSequence, times: Array, errors: Array, space: Space, rows: Array
    ) -> None:
        """``errors`` are those of ``Device.pi_pulses``. Of the ``space``'s coordinates, the ``rows`` come out."""
        self.propagator, (shares, self._axes) = propagator, _schedule(sequence)
        self._space, self._rows, self._durations = space, rows, shares[:, None] * times
        self._steps, self._pulses = propagator(self._durations), self._pulse_maps(errors)
        joint = self._steps[0]
        for pulse, step in zip(self._pulses, self._steps[1:], strict=True):
            joint = step @ (pulse @ joint)
        self.maps = joint if len(rows) == space.size else joint[:, rows]
        """The maps with the defects traced out at the end, (c, d², D)."""

    def _pulse_maps(self, errors: Array) -> list[Array]:
        if not len(self._axes):
            return []
        angle, loss = (column[:, None, None] for column in errors.T)
        rotations = np.eye(4) - np.sin(angle) * self._axes + (1 + np.cos(angle)) * self._axes @ self._axes
        rotations += np.expm1(-loss) * self._axes.any(axis=(2, 3), keepdims=True) * BLOCH_VECTOR @ rotations
        return [self._space.pulse(each) for each in rotations]

    @cached_property
    def _after(self) -> list[Array]:
        """What follows each piece of the wait, (c, d², D)."""
        after = [np.eye(self._space.size)[None, self._rows]]
        for pulse, step in zip(self._pulses[::-1], self._steps[:0:-1], strict=True):
            after.append(after[-1] @ step @ pulse)
        return after[::-1]

    def _pieces(self, cells: slice, states: Array) -> Iterator[tuple[int, Array, Array]]:
        """Each piece's number, the states that enter it, and what follows it."""
        for piece, after in enumerate(self._after):
            yield piece, states, after[cells] if len(after) > 1 else after
            if piece < len(self._pulses):
                states = self._pulses[piece] @ (self._steps[piece, cells] @ states)

    def by_generator(self, cells: slice, directions: Array, states: Array) -> Array:
        """The derivatives of E ``states`` along k changes of the generator, from (c, D, P) to (c, k, d², P).

        If all waits have one generator, the ``directions`` are already in its eigenbasis.
        """
        _, vectors, inverse = self.propagator.eigen
        if vectors.ndim == 3:
            vectors, inverse = vectors[cells], inverse[cells]
            directions = inverse[:, None] @ directions @ vectors[:, None]
        responses, total = self.propagator.response(self._durations), np.zeros(())
        for piece, entering, after in self._pieces(cells, states):
            turned = (directions * responses[piece, cells, None]) @ (inverse @ entering)[:, None]
            total = total + ((after @ vectors)[:, None] @ turned).real
        return total

    def generator_gradient(self, by_outputs: Array, states: Array) -> Array:
        """Pull back a gradient by E ``states``, (c, d², P), to that by each wait's generator, (c, D, D)."""
        (_, vectors, inverse), responses = self.propagator.eigen, self.propagator.response(self._durations)
        turned = sum(
            (transpose(after @ vectors) @ by_outputs @ transpose(inverse @ entering)) * responses[piece]
            for piece, entering, after in self._pieces(slice(None), states)
        )
        return (transpose(inverse) @ turned @ transpose(vectors)).real

    def by_pulse_errors(self, cells: slice, states: Array) -> Array:
        """The derivatives of E ``states`` by the errors of the pulses, (c, 2n, d², P)."""
        qubits = self._space.qubits
        total = np.zeros((len(states), qubits, 2, len(self._rows), states.shape[-1]))
        for piece, entering, after in list(self._pieces(cells, states))[1:]:
            leaving = after @ self._steps[piece, cells]
            for qubit in np.flatnonzero(self._axes[piece - 1].any(axis=(1, 2))).tolist():
                changes = [
                    self._space.pulse_change(each, qubit) for each in (self._axes[piece - 1, qubit], -BLOCH_VECTOR)
                ]
                total[:, qubit] += leaving[:, None] @ np.array(changes) @ entering[:, None]
        return total.reshape(len(states), 2 * qubits, *total.shape[3:])
