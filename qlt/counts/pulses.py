"""The seven pulses of a qubit, five that prepare and two that choose the basis, as they really are.

Each has two errors, in radians: by how much every quarter turn overshoots, and by how much its axis leans towards Z.
From |0⟩, or seen along Z, these two reach every direction near the intended one.
"""

from collections.abc import Sequence

import numpy as np

from qlt.arrays import Array, transpose
from qlt.counts.settings import BASES, PREPARATIONS

PULSES = ("prepare Z-", "prepare X+", "prepare X-", "prepare Y+", "prepare Y-", "measure X", "measure Y")
PULSE_ERRORS = ("angle", "lean")
TYPICAL_PULSE_ERROR = 0.015
"""A pulse typically errs by this many radians: one percent of a quarter turn."""

_ANGLES, _PHASES = np.array([*PREPARATIONS.values(), *BASES.values()]).T
_PLAYED = np.flatnonzero(_ANGLES)
_ABOUT_X, _ABOUT_Y, _ABOUT_Z = (np.pad(np.cross(np.eye(3), axis), (1, 0)) for axis in np.eye(3))
_ABOUT_THE_AXIS = np.cos(_PHASES)[:, None, None] * _ABOUT_X + np.sin(_PHASES)[:, None, None] * _ABOUT_Y
"""The generator of each intended rotation, as a PTM."""


def pulse_maps(errors: Array) -> tuple[Array, Array]:
    """Turn errors (..., 7, 2) into the PTMs of the preparations, (..., 6, 4, 4), and of the bases, (..., 3, 4, 4)."""
    padded = np.zeros((*errors.shape[:-2], len(_ANGLES), 2), dtype=errors.dtype)
    padded[..., _PLAYED, :] = errors
    angle, tilt = (_ANGLES * (1 + padded[..., 0] / (np.pi / 2)))[..., None, None], padded[..., 1, None, None]
    cross = np.cos(tilt) * _ABOUT_THE_AXIS + np.sin(tilt) * _ABOUT_Z
    maps = np.eye(4) + np.sin(angle) * cross + (1 - np.cos(angle)) * (cross @ cross)
    return maps[..., : len(PREPARATIONS), :, :], maps[..., len(PREPARATIONS) :, :, :]


def pulse_slopes(errors: Array) -> tuple[Array, Array]:
    """Differentiate ``pulse_maps``: (..., 10, 6, 4, 4) by a qubit's first ten errors, (..., 4, 3, 4, 4) by the rest."""
    step = 1e-20  # An imaginary step gives the derivative with no cancellation.
    count, units = 2 * (len(PREPARATIONS) - 1), np.eye(2 * len(PULSES)).reshape(-1, len(PULSES), 2)
    preparations, bases = pulse_maps(errors[..., None, :, :] + 1j * step * units)
    return preparations[..., :count, :, :, :].imag / step, bases[..., count:, :, :, :].imag / step


def apply_each(vectors: Array, maps: Sequence[Array] | Array) -> Array:
    """Apply every combination of one of m maps on each qubit: (..., d²) and n of (..., m, 4, 4) to (..., mⁿ, d²)."""
    qubits, count = len(maps), maps[0].shape[-3]
    for stack in maps:
        # The leading Pauli index goes, and the pair of a choice and a new Pauli index joins at the end.
        flat = stack.reshape(*stack.shape[:-3], 4 * count, 4)
        vectors = transpose(vectors.reshape(*vectors.shape[:-1], 4, -1)) @ transpose(flat)
        vectors = vectors.reshape(*vectors.shape[:-2], -1)
    paired = vectors.reshape(-1, *(count, 4) * qubits)
    return paired.transpose(_unpaired(qubits)).reshape(*vectors.shape[:-1], count**qubits, 4**qubits)


def gather_each(rows: Array, maps: Array) -> Array:
    """Apply the adjoint of ``apply_each``: (..., mⁿ, d²) and (n, m, 4, 4) to (..., d²)."""
    qubits, count = maps.shape[:2]
    vectors = rows.reshape(-1, *(count,) * qubits, *(4,) * qubits).transpose(np.argsort(_unpaired(qubits)))
    for stack in maps:
        vectors = transpose(vectors.reshape(len(vectors), 4 * count, -1)) @ stack.reshape(-1, 4)
    return vectors.reshape(*rows.shape[:-2], -1)


def _unpaired(qubits: int) -> tuple[int, ...]:
    return 0, *range(1, 2 * qubits, 2), *range(2, 2 * qubits + 1, 2)


def pulsed_spam(state: Array, povm: Array, errors: Array) -> tuple[Array, Array]:
    """Return A and B of ``prepared_states`` and ``measured_effects``, for pulses with the errors (..., n, 7, 2)."""
    preparations, bases = (np.moveaxis(maps, -4, 0) for maps in pulse_maps(errors))
    effects = apply_each(povm, transpose(bases)[..., None, :, :, :]).swapaxes(-2, -3)
    return apply_each(state, preparations), effects.reshape(*effects.shape[:-3], -1, effects.shape[-1])


def pulsed_spam_slopes(
    state: Array, povm: Array, errors: Array, by_states: Array, by_effects: Array
) -> tuple[Array, Array, Array]:
    """Pull a gradient by the A and B of ``pulsed_spam`` back to the gradients by its three arguments."""
    (preparations, bases), (preparing, measuring) = pulse_maps(errors), pulse_slopes(errors)
    by_effects = by_effects.reshape(-1, *povm.shape).swapaxes(0, 1)
    by_state, by_preparations = _gradients_of_each(state[None], preparations, by_states[None])
    by_povm, by_bases = _gradients_of_each(povm, transpose(bases), by_effects)
    by_errors = (
        np.einsum("qkmij,qmij->qk", preparing, by_preparations),
        np.einsum("qkmij,qmji->qk", measuring, by_bases),
    )
    return by_state[0], by_povm, np.hstack(by_errors).reshape(errors.shape)


def _gradients_of_each(vectors: Array, maps: Array, by_rows: Array) -> tuple[Array, Array]:
    """Go back through ``apply_each``, to the gradients by its vectors (v, d²) and by its maps (n, m, 4, 4)."""
    (qubits, count), inputs = maps.shape[:2], []
    for stack in maps:
        inputs.append(vectors.reshape(len(vectors), 4, -1))
        vectors = transpose(inputs[-1]) @ stack.reshape(-1, 4).T
    gradient = by_rows.reshape(-1, *(count,) * qubits, *(4,) * qubits).transpose(np.argsort(_unpaired(qubits)))
    by_maps = np.empty_like(maps)
    for qubit in reversed(range(qubits)):
        gradient = gradient.reshape(len(gradient), -1, 4 * count)
        by_maps[qubit] = np.sum(inputs[qubit] @ gradient, axis=0).T.reshape(count, 4, 4)
        gradient = transpose(gradient @ maps[qubit].reshape(-1, 4))
    return gradient.reshape(len(gradient), -1), by_maps
