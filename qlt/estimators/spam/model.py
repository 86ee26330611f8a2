"""SPAM as the maps use it. Its coordinates are (1 + d, d²): ρ0 and then each effect, in the Pauli basis."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from qlt.algebra.pauli import qubits_of, to_pauli
from qlt.arrays import Array, transpose
from qlt.counts.pulses import PULSE_ERRORS, PULSES, pulsed_spam
from qlt.counts.settings import ideal_spam

if TYPE_CHECKING:
    from qlt.estimators.linear.design import Design

_SMALL_STEP = 1e-7
"""This step is near the root of the rounding error, where a difference quotient is best."""


def to_coordinates(rho: Array, povm: Array) -> Array:
    return to_pauli(np.concatenate([rho[None], povm]))


def ideal_coordinates(qubits: int) -> Array:
    return to_coordinates(*ideal_spam(qubits))


def qubit_errors(rho: Array, povm: Array) -> Array:
    """Return each qubit's excited population, P(1|0) and P(0|1), averaged over the other qubits' states, (..., n,
    3)."""
    dim = rho.shape[-1]
    excited = (np.arange(dim) >> np.arange(dim.bit_length() - 1)[::-1, None]) & 1
    reads_one = excited @ povm.diagonal(0, -2, -1).real
    misread = [np.mean((1 - 2 * bit) * reads_one + bit, axis=-1, where=excited == bit) for bit in (0, 1)]
    return np.stack([rho.diagonal(0, -2, -1).real @ excited.T, *misread], axis=-1).clip(0, 1)


def spam_effect(design: Design, ptm: Array, state_changes: Array, effect_changes: Array) -> Array:
    """Return the first-order change of the probabilities around ``ptm``, for m changes of A and B: (m, 6ⁿ, 3ⁿ d)."""
    return state_changes @ (design.effects @ ptm).T + (design.states @ ptm.T) @ transpose(effect_changes)


@dataclass(frozen=True, eq=False)
class SpamModel:
    """ρ0, the POVM and the pulses, with the states and effects that they give."""

    coordinates: Array
    pulses: Array
    """The errors of ``qlt.counts.pulses``, (n, 7, 2)."""

    @classmethod
    def with_perfect_pulses(cls, coordinates: Array) -> SpamModel:
        return cls(coordinates, np.zeros((qubits_of(coordinates), len(PULSES), len(PULSE_ERRORS))))

    @cached_property
    def rows(self) -> tuple[Array, Array]:
        """The matrices A and B of the states and the effects."""
        return _rows(self.coordinates, self.pulses)

    def changes(self, coordinates: Array, pulses: Array) -> tuple[Array, Array]:
        """Return how A and B change, to first order, with m changes of the coordinates and of the pulses."""
        states, effects = _rows(self.coordinates + _SMALL_STEP * coordinates, self.pulses + _SMALL_STEP * pulses)
        return (states - self.rows[0]) / _SMALL_STEP, (effects - self.rows[1]) / _SMALL_STEP


def _rows(coordinates: Array, pulses: Array) -> tuple[Array, Array]:
    return pulsed_spam(coordinates[..., 0, :], coordinates[..., 1:, :], pulses)
