"""How probabilities depend on SPAM. Its coordinates are (1 + d, d²): ρ0 and then each effect, in the Pauli basis."""

from functools import cache

import numpy as np
from scipy import sparse

from qlt.algebra.pauli import qubits_of, to_pauli
from qlt.arrays import Array, transpose
from qlt.counts.settings import basis_action, ideal_spam, measured_effects, preparation_action, prepared_states
from qlt.estimators.linear.design import Design

_DIRECTIONS_AT_ONCE = 64
_ABSORBED_PRECISION = 1e-3
"""The share of the absorbed information that its solver may leave out."""


def to_coordinates(rho: Array, povm: Array) -> Array:
    return to_pauli(np.concatenate([rho[None], povm]))


def ideal_coordinates(qubits: int) -> Array:
    return to_coordinates(*ideal_spam(qubits))


def states_and_effects(coordinates: Array) -> tuple[Array, Array]:
    """A and B, for (..., 1 + d, d²). Both are linear, so this serves deviations too."""
    return prepared_states(coordinates[..., 0, :]), measured_effects(coordinates[..., 1:, :])


@cache
def free_directions(qubits: int) -> sparse.csr_array:
    """Columns that span the changes which keep Tr ρ0 = 1 and Σ M = 1. The first d² − 1 change ρ0."""
    size, outcomes = 4**qubits, 2**qubits
    balanced = np.vstack([np.eye(outcomes - 1), -np.ones(outcomes - 1)])
    return sparse.csr_array(sparse.block_diag([np.eye(size)[:, 1:], sparse.kron(balanced, sparse.eye_array(size))]))


def spam_effect(design: Design, ptm: Array, state_changes: Array, effect_changes: Array) -> Array:
    """The first-order change of the probabilities around ``ptm``, for m changes of A and B: (m, 6ⁿ, 3ⁿ d)."""
    return state_changes @ (design.effects @ ptm).T + (design.states @ ptm.T) @ transpose(effect_changes)


def spam_gradient(design: Design, ptm: Array) -> Array:
    """Jᵀ W (f − p), where J is the derivative of the probabilities by the coordinates: (1 + d, d²)."""
    qubits = qubits_of(ptm)
    pull = design.weights * (design.frequencies - design.predict(ptm))
    (state_index, state_sign), (basis_index, basis_sign) = _inverse_actions(qubits)
    by_state = np.take_along_axis(pull @ design.effects @ ptm, state_index, axis=1) * state_sign
    by_effect = (pull.T @ design.states @ ptm.T).reshape(len(basis_index), 2**qubits, -1)
    by_effect = np.take_along_axis(by_effect, basis_index[:, None], axis=2) * basis_sign[:, None]
    return np.vstack([by_state.sum(axis=0), by_effect.sum(axis=0)])


def spam_information(design: Design, ptm: Array) -> Array:
    """Jᵀ W J at a fixed map, over the flattened coordinates. One basis at a time, to bound the memory."""
    qubits, size = qubits_of(ptm), len(ptm)
    outcomes = 2**qubits
    (state_index, state_sign), (basis_index, basis_sign) = _inverse_actions(qubits)
    evolved_states, evolved_effects = design.states @ ptm.T, (design.effects @ ptm).reshape(-1, outcomes, size)
    roots = np.sqrt(design.weights.T).reshape(len(basis_index), outcomes, -1, 1)
    blocks = np.zeros((1 + outcomes, 1 + outcomes, size, size))
    effects = np.arange(1, 1 + outcomes)
    for basis in np.flatnonzero(design.shots.any(axis=0)):
        by_state = evolved_effects[basis][:, state_index] * state_sign * roots[basis]
        by_effect = evolved_states[:, basis_index[basis]] * basis_sign[basis] * roots[basis]
        stacked = by_state.reshape(-1, size)
        blocks[0, 0] += stacked.T @ stacked
        blocks[0, 1:] += transpose(by_state) @ by_effect
        blocks[effects, effects] += transpose(by_effect) @ by_effect
    blocks[1:, 0] = transpose(blocks[0, 1:])
    return blocks.swapaxes(1, 2).reshape((1 + outcomes) * size, -1)


def absorbed_information(design: Design, ptm: Array) -> Array:
    """The share of ``spam_information``, over the free directions, that is lost when the map is unknown too."""
    qubits = qubits_of(ptm)
    directions = free_directions(qubits).T.toarray().reshape(-1, 1 + 2**qubits, len(ptm))
    pulls, answers = [], []
    for chunk in np.array_split(directions, -(-len(directions) // _DIRECTIONS_AT_ONCE)):
        pulls.append(design.gradient(spam_effect(design, ptm, *states_and_effects(chunk))))
        answers.append(design.solve(pulls[-1], tolerance=1e-12, relative=_ABSORBED_PRECISION))
    absorbed = (
        np.concatenate(pulls).reshape(len(directions), -1) @ np.concatenate(answers).reshape(len(directions), -1).T
    )
    return (absorbed + absorbed.T) / 2


@cache
def _inverse_actions(qubits: int) -> list[tuple[Array, Array]]:
    """For preparations and for bases: where each coordinate of ρ0 or of an effect goes, and with which sign."""
    inverses = []
    for index, sign in (preparation_action(qubits), basis_action(qubits)):
        order = np.argsort(index, axis=1)
        inverses.append((order, np.take_along_axis(sign, order, axis=1)))
    return inverses
