"""Single elements of a wait's map, read off the counts, whichever settings these hold.

The model's map is corrected by least squares within one qubit's coherence, or its population, for every state of the
other qubits. So the points need no inverse and no full tomography, and SPAM and a circuit before the wait drop out.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from qlt.algebra.pauli import tensor
from qlt.arrays import Array

_TURNS = np.array([[[1, 0], [0, 1]], [[0, -1], [1, 0]]])
"""What the real and the imaginary part of the coherence do to (X, Y)."""
_I_AND_Z = np.array([0, 3])
_LEAST_INFORMATION = 0.01
"""Less than this share of the best direction's information is what faulty pulses lend to an unmeasured setting."""
_PAULI_WEIGHT = 9
"""Full tomography knows this much less of an element for each further qubit that it involves."""
_MOST_UNSEEN = 0.1
"""The share of an element that may be left to the model."""
_LARGEST_ERROR = 2.0
"""This error spans the whole range of an element. A single shot does better."""


def starting_in(polarization: int) -> Array:
    """Return the weights on (I, Z) of another qubit that starts with this ⟨Z⟩, and ends anywhere."""
    return np.outer([1, 0], [1, polarization])


def staying_in(polarization: int) -> Array:
    """Return the weights on (I, Z) of another qubit that starts and ends with ⟨Z⟩ = ±1."""
    return np.outer([1, polarization], [1, polarization]) / 2


@dataclass(frozen=True)
class Sector:
    """A sector is the part of a PTM that carries one qubit's coherence, or its population."""

    qubits: int
    qubit: int
    coherence: bool

    @cached_property
    def strings(self) -> Array:
        own = np.array([1, 2] if self.coherence else [3])
        letters = np.ix_(*(own if qubit == self.qubit else _I_AND_Z for qubit in range(self.qubits)))
        return np.ravel_multi_index(letters, (4,) * self.qubits).ravel()

    def part_of(self, maps: Array) -> Array:
        return maps[..., self.strings[:, None], self.strings]

    def weights(self, others: Mapping[int, Array]) -> Array:
        """Return the weights of the population, (1, s, s), or of the coherence's two parts, (2, s, s), given the
        others'.
        """
        own = _TURNS / 2 if self.coherence else np.ones((1, 1, 1))
        return np.array([tensor(part if q == self.qubit else others[q] for q in range(self.qubits)) for part in own])

    @cached_property
    def _directions(self) -> Array:
        """Return the sector's directions, orthonormal and flattened."""
        rest = [qubit for qubit in range(self.qubits) if qubit != self.qubit]
        choices = product(np.eye(4).reshape(4, 2, 2), repeat=len(rest))
        flat = np.concatenate([self.weights(dict(zip(rest, each, strict=True))) for each in choices])
        flat = flat.reshape(len(flat), -1)
        return flat / np.linalg.norm(flat, axis=1, keepdims=True)

    def deviations(
        self, weights: Array, table: Array, model: Array, states: Array, effects: Array
    ) -> tuple[Array, Array]:
        """Return how far the counts put K elements from the model, (K,), NaN if unknown, and the covariance, (K, K).

        ``model`` holds its probabilities, shaped as ``table``. ``states`` are those with which the wait begins.
        """
        shots, size = table.sum(axis=-1), len(self.strings)
        inputs, outputs = states[:, self.strings], effects[:, self.strings]
        by_basis = outputs.reshape(*table.shape[1:], size)
        normal = _moments(inputs, shots, by_basis.swapaxes(1, 2) @ by_basis)
        strengths, axes = np.linalg.eigh(self._directions @ normal @ self._directions.T)
        seen = strengths > strengths[-1] * _LEAST_INFORMATION / _PAULI_WEIGHT ** (self.qubits - 1)
        seen &= strengths[-1] > _LEAST_INFORMATION * _best_information(shots, states, effects)
        axes = axes.T @ self._directions
        wanted = weights.reshape(len(weights), -1) @ axes.T
        duals = (wanted[:, seen] / strengths[seen]) @ axes[seen]
        expected = (shots[..., None] * model).reshape(len(inputs), -1)
        deviations = duals @ (inputs.T @ (table.reshape(expected.shape) - expected) @ outputs).T.ravel()
        # Each setting's shots are multinomial: the mean square of an outcome's effect, less the square of its mean.
        squares = duals @ _moments(inputs, expected, outputs[:, :, None] * outputs[:, None]) @ duals.T
        mean_effects = (model.swapaxes(0, 1) @ by_basis).swapaxes(0, 1) * np.sqrt(shots)[..., None]
        means = (mean_effects @ (duals.reshape(weights.shape) @ inputs.T).T).reshape(-1, len(weights))
        covariance = squares - means.T @ means
        unseen = np.linalg.norm(wanted[:, ~seen], axis=1) > _MOST_UNSEEN * np.linalg.norm(wanted, axis=1)
        return np.where(unseen | (covariance.diagonal() > _LARGEST_ERROR**2), np.nan, deviations), covariance


def _moments(inputs: Array, weights: Array, outputs: Array) -> Array:
    """Return Σ w[p, m] O_m ⊗ a_p a_pᵀ, (s², s²), from states (P, s), weights (P, M) and matrices (M, s, s)."""
    size = inputs.shape[1]
    by_state = (inputs[:, :, None] * inputs[:, None]).reshape(len(inputs), -1)
    pairs = (weights @ outputs.reshape(len(outputs), -1)).T @ by_state
    return pairs.reshape((size,) * 4).swapaxes(1, 2).reshape(size**2, -1)


def _best_information(shots: Array, states: Array, effects: Array) -> float:
    """Return the largest Fisher information on any element of the map."""
    by_basis = np.square(effects[:, 1:]).reshape(shots.shape[1], -1, effects.shape[1] - 1).sum(axis=1)
    return float((by_basis.T @ (shots.T @ np.square(states[:, 1:]))).max())
