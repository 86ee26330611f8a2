"""How probabilities depend on SPAM. Its coordinates are (1 + d, d²): ρ0 and then each effect, in the Pauli basis."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from qlt.algebra.pauli import qubits_of, tensor, to_pauli
from qlt.arrays import Array, transpose
from qlt.counts.pulses import PULSE_ERRORS, PULSES, apply_each, gather_each, pulse_maps, pulse_slopes, pulsed_spam
from qlt.counts.settings import BASES, PREPARATIONS, ideal_spam

if TYPE_CHECKING:
    from qlt.estimators.linear.design import Design

_CELLS_AT_ONCE = 3_000_000
_ABSORBED_PRECISION = {1: 1e-9, 2: 1e-7, 3: 1e-4}
"""By qubits: the share of the absorbed information that its solver may leave out, which passes for knowledge."""
_LAST_THREE = ((1, 2, 3), (1, 2, 3))
_SMALL_STEP = 1e-7
"""Near the root of the rounding error, where a difference quotient is best."""


def to_coordinates(rho: Array, povm: Array) -> Array:
    return to_pauli(np.concatenate([rho[None], povm]))


def ideal_coordinates(qubits: int) -> Array:
    return to_coordinates(*ideal_spam(qubits))


def qubit_errors(rho: Array, povm: Array) -> Array:
    """Each qubit's excited population, P(1|0) and P(0|1), averaged over the other qubits' states, (..., n, 3)."""
    dim = rho.shape[-1]
    excited = (np.arange(dim) >> np.arange(dim.bit_length() - 1)[::-1, None]) & 1
    reads_one = excited @ povm.diagonal(0, -2, -1).real
    misread = [np.mean((1 - 2 * bit) * reads_one + bit, axis=-1, where=excited == bit) for bit in (0, 1)]
    return np.stack([rho.diagonal(0, -2, -1).real @ excited.T, *misread], axis=-1).clip(0, 1)


@cache
def free_directions(qubits: int) -> sparse.csr_array:
    """Columns that span the changes which keep Tr ρ0 = 1 and Σ M = 1. The first d² − 1 change ρ0."""
    size, outcomes = 4**qubits, 2**qubits
    balanced = np.vstack([np.eye(outcomes - 1), -np.ones(outcomes - 1)])
    return sparse.csr_array(sparse.block_diag([np.eye(size)[:, 1:], sparse.kron(balanced, sparse.eye_array(size))]))


def spam_effect(design: Design, ptm: Array, state_changes: Array, effect_changes: Array) -> Array:
    """The first-order change of the probabilities around ``ptm``, for m changes of A and B: (m, 6ⁿ, 3ⁿ d)."""
    return state_changes @ (design.effects @ ptm).T + (design.states @ ptm.T) @ transpose(effect_changes)


@dataclass(frozen=True, eq=False)
class SpamModel:
    """One point of the model. A step from it holds the free directions, and then the flattened errors of the pulses."""

    coordinates: Array
    pulses: Array
    """The errors of ``qlt.counts.pulses``, (n, 7, 2)."""

    @classmethod
    def with_perfect_pulses(cls, coordinates: Array) -> SpamModel:
        return cls(coordinates, np.zeros((qubits_of(coordinates), len(PULSES), len(PULSE_ERRORS))))

    @cached_property
    def directions(self) -> sparse.csr_array:
        return free_directions(len(self.pulses))

    @cached_property
    def pulse_index(self) -> Array:
        """Where each error of a pulse stands in a step, (n, 7, 2)."""
        return self.directions.shape[1] + np.arange(self.pulses.size).reshape(self.pulses.shape)

    @property
    def size(self) -> int:
        """Of a step."""
        return self.directions.shape[1] + self.pulses.size

    def split(self, steps: Array) -> tuple[Array, Array]:
        """From (m, size) to the changes of the coordinates, (m, 1 + d, d²), and of the pulses, (m, n, 7, 2)."""
        coordinates = (self.directions @ steps[:, : self.directions.shape[1]].T).T
        return coordinates.reshape(-1, *self.coordinates.shape), steps[:, self.pulse_index]

    def moved(self, step: Array) -> SpamModel:
        coordinates, pulses = self.split(step[None])
        return SpamModel(self.coordinates + coordinates[0], self.pulses + pulses[0])

    @cached_property
    def rows(self) -> tuple[Array, Array]:
        """A and B."""
        return _rows(self.coordinates, self.pulses)

    def changes(self, coordinates: Array, pulses: Array) -> tuple[Array, Array]:
        """How A and B change, to first order, with m changes as ``split`` gives them."""
        states, effects = _rows(self.coordinates + _SMALL_STEP * coordinates, self.pulses + _SMALL_STEP * pulses)
        return (states - self.rows[0]) / _SMALL_STEP, (effects - self.rows[1]) / _SMALL_STEP

    def pull_back(self, design: Design, ptm: Array, tables: Array) -> Array:
        """Jᵀ W ``tables``, where J is the derivative of the probabilities: (m, 6ⁿ, 3ⁿ d) to (m, size)."""
        by_states, by_effects = _pulls(design, ptm, tables)
        by_coordinates = self._by_coordinates(by_states, by_effects).reshape(len(tables), -1) @ self.directions
        by_pulses, (states, effects) = [], self.rows
        for qubit, (preparing, measuring) in enumerate(self._turns):
            by_pulses.append(
                np.tensordot(_moments(by_states, states, qubit, len(PREPARATIONS)), preparing, _LAST_THREE)
            )
            by_pulses.append(np.tensordot(_moments(by_effects, effects, qubit, len(BASES)), measuring, _LAST_THREE))
        return np.hstack([by_coordinates, *by_pulses])

    def gradient(self, design: Design, ptm: Array) -> Array:
        """Jᵀ W (f − p) by the coordinates alone, (1 + d, d²)."""
        return self._by_coordinates(*_pulls(design, ptm, design.frequencies - design.predict(ptm)))

    def information(self, design: Design, ptm: Array) -> Array:
        """Jᵀ W J at a fixed map, (size, size)."""
        count, information = self.directions.shape[1], np.empty((self.size, self.size))
        information[:count, :count] = self.directions.T @ (self.directions.T @ self._on_coordinates(design, ptm)).T
        for chunk in _chunks(design, self.pulses.size):
            errors = np.eye(self.pulses.size)[chunk].reshape(-1, *self.pulses.shape)
            tables = spam_effect(design, ptm, *self.changes(np.zeros(1), errors))
            information[count + chunk] = self.pull_back(design, ptm, tables)
        information[:count, count:] = information[count:, :count].T
        return information

    def absorbed_information(self, design: Design, ptm: Array) -> Array:
        """The share of ``information`` that is lost when the map is unknown too."""
        pulls, answers, precision = [], [], _ABSORBED_PRECISION[len(self.pulses)]
        for chunk in _chunks(design, self.size):
            changes = self.changes(*self.split(np.eye(self.size)[chunk]))
            pulls.append(design.gradient(spam_effect(design, ptm, *changes)))
            answers.append(design.solve(pulls[-1], tolerance=1e-12, relative=precision))
        pull, answer = np.concatenate(pulls), np.concatenate(answers)
        # In this form the solver's error enters only in second order.
        flat = (2 * pull - design.gradient(design.predict(answer))).reshape(self.size, -1)
        absorbed = flat @ answer.reshape(self.size, -1).T
        return (absorbed + absorbed.T) / 2

    @cached_property
    def _turns(self) -> list[tuple[Array, Array]]:
        """For each qubit, how each error turns its part of the rows of A, (10, 6, 4, 4), and of B, (4, 3, 4, 4)."""
        each = zip(map(pulse_slopes, self.pulses), *self._maps, strict=True)
        return [
            (slopes[0] @ transpose(preparations), transpose(slopes[1]) @ bases) for slopes, preparations, bases in each
        ]

    @cached_property
    def _maps(self) -> tuple[Array, Array]:
        return pulse_maps(self.pulses)

    def _by_coordinates(self, by_states: Array, by_effects: Array) -> Array:
        preparations, bases = self._maps
        by_effects = by_effects.reshape(*by_effects.shape[:-2], 3 ** len(bases), -1, by_effects.shape[-1])
        by_state, by_povm = (
            gather_each(by_states, preparations),
            gather_each(by_effects.swapaxes(-2, -3), transpose(bases)),
        )
        return np.concatenate([by_state[..., None, :], by_povm], axis=-2)

    def _on_coordinates(self, design: Design, ptm: Array) -> Array:
        """Jᵀ W J over the flattened coordinates. One basis at a time, to bound the memory."""
        (preparations, bases), size, outcomes = self._maps, len(ptm), len(self.coordinates) - 1
        evolved_states, evolved_effects = design.states @ ptm.T, (design.effects @ ptm).reshape(-1, outcomes, size)
        roots = np.sqrt(design.weights.T).reshape(len(evolved_effects), outcomes, -1, 1)
        blocks = np.zeros((1 + outcomes, 1 + outcomes, size, size))
        effects = np.arange(1, 1 + outcomes)
        for basis in np.flatnonzero(design.shots.any(axis=0)):
            turn = tensor(list(bases[np.arange(len(bases)), np.unravel_index(basis, (3,) * len(bases))]))
            by_state = apply_each(evolved_effects[basis], transpose(preparations)) * roots[basis]
            by_effect = evolved_states @ turn.T * roots[basis]
            stacked = by_state.reshape(-1, size)
            blocks[0, 0] += stacked.T @ stacked
            blocks[0, 1:] += transpose(by_state) @ by_effect
            blocks[effects, effects] += transpose(by_effect) @ by_effect
        blocks[1:, 0] = transpose(blocks[0, 1:])
        return blocks.swapaxes(1, 2).reshape((1 + outcomes) * size, -1)


def _rows(coordinates: Array, pulses: Array) -> tuple[Array, Array]:
    return pulsed_spam(coordinates[..., 0, :], coordinates[..., 1:, :], pulses)


def _pulls(design: Design, ptm: Array, tables: Array) -> tuple[Array, Array]:
    """How weighted residuals pull on A and on B."""
    weighted = design.weights * tables
    return weighted @ (design.effects @ ptm), transpose(weighted) @ (design.states @ ptm.T)


def _moments(pulls: Array, rows: Array, qubit: int, choices: int) -> Array:
    """Σ pull ⊗ row on one qubit's Pauli index, for each of its pulses: (m, rows, d²) to (m, choices, 4, 4)."""
    shape = choices**qubit, choices, -1, 4**qubit, 4, rows.shape[-1] // 4 ** (qubit + 1)
    left = pulls.reshape(len(pulls), *shape).transpose(0, 2, 5, 1, 3, 4, 6).reshape(len(pulls), choices, 4, -1)
    return left @ rows.reshape(shape).transpose(1, 0, 2, 3, 5, 4).reshape(choices, -1, 4)


def _chunks(design: Design, count: int) -> list[Array]:
    return np.array_split(np.arange(count), min(count, -(-count * design.weights.size // _CELLS_AT_ONCE)))
