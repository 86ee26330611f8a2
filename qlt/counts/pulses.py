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
"""In radians: one percent of a quarter turn."""

_ANGLES, _PHASES = np.array([*PREPARATIONS.values(), *BASES.values()]).T
_PLAYED = np.flatnonzero(_ANGLES)


def pulse_maps(errors: Array) -> tuple[Array, Array]:
    """From errors (..., 7, 2) to the PTMs of the preparations, (..., 6, 4, 4), and of the bases, (..., 3, 4, 4)."""
    padded = np.zeros((*errors.shape[:-2], len(_ANGLES), 2), dtype=errors.dtype)
    padded[..., _PLAYED, :] = errors
    angle, lean = (_ANGLES * (1 + padded[..., 0] / (np.pi / 2)))[..., None, None], padded[..., 1]
    x, y, z = np.cos(lean) * np.cos(_PHASES), np.cos(lean) * np.sin(_PHASES), np.sin(lean)
    cross = np.stack([0 * x, -z, y, z, 0 * x, -x, -y, x, 0 * x], axis=-1).reshape(*x.shape, 3, 3)
    maps = np.zeros((*x.shape, 4, 4), dtype=x.dtype) + np.eye(4)
    maps[..., 1:, 1:] += np.sin(angle) * cross + (1 - np.cos(angle)) * cross @ cross
    return maps[..., : len(PREPARATIONS), :, :], maps[..., len(PREPARATIONS) :, :, :]


def pulse_slopes(errors: Array) -> tuple[Array, Array]:
    """Of one qubit's ``pulse_maps``: (10, 6, 4, 4) by the first ten errors, (4, 3, 4, 4) by the rest."""
    step = 1e-20  # An imaginary step gives the derivative with no cancellation.
    preparations, bases = pulse_maps(errors + 1j * step * np.eye(errors.size).reshape(-1, *errors.shape))
    count = 2 * (len(PREPARATIONS) - 1)
    return preparations[:count].imag / step, bases[count:].imag / step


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
    """The adjoint of ``apply_each``: (..., mⁿ, d²) and (n, m, 4, 4) to (..., d²)."""
    qubits, count = maps.shape[:2]
    vectors = rows.reshape(-1, *(count,) * qubits, *(4,) * qubits).transpose(np.argsort(_unpaired(qubits)))
    for stack in maps:
        vectors = transpose(vectors.reshape(len(vectors), 4 * count, -1)) @ stack.reshape(-1, 4)
    return vectors.reshape(*rows.shape[:-2], -1)


def _unpaired(qubits: int) -> tuple[int, ...]:
    return 0, *range(1, 2 * qubits, 2), *range(2, 2 * qubits + 1, 2)


def pulsed_spam(state: Array, povm: Array, errors: Array) -> tuple[Array, Array]:
    """A and B, as ``prepared_states`` and ``measured_effects`` give them, for pulses with the errors (..., n, 7, 2)."""
    preparations, bases = (np.moveaxis(maps, -4, 0) for maps in pulse_maps(errors))
    effects = apply_each(povm, transpose(bases)[..., None, :, :, :]).swapaxes(-2, -3)
    return apply_each(state, preparations), effects.reshape(*effects.shape[:-3], -1, effects.shape[-1])
