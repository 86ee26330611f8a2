"""The measure of Breuer, Laine and Piilo: the sum of all rises of the trace distance, for the best pair of states."""

import numpy as np

from qlt.algebra.channels import hermitian_function
from qlt.algebra.pauli import from_pauli, qubits_of, to_pauli
from qlt.arrays import Array, transpose

_AXES = 200
"""One qubit's half sphere has so many axes, and no direction is more than 8° from one of them."""


class Backflow:
    """The backflow over the pairs (1 ± Q)/d, whose distance is ‖Λ(Q)‖₁/d, for maps (T, d², d²).

    On one qubit Q points along any axis, which includes the best pair. On more it is a Pauli string.
    """

    def __init__(self, measured: Array, smooth: Array) -> None:
        self._measured, self._smooth, self._qubits = measured, smooth, qubits_of(smooth)
        strings = np.eye(smooth.shape[-1])[1:]
        self._pairs = np.vstack([strings, _half_sphere()]) if self._qubits == 1 else strings

    def response(self, change: Array) -> Array:
        return change

    def choose(self, change: Array) -> tuple[float, Array]:
        """Return the measured value and its gradient, for the pair and the rises that suit the changed smooth maps."""
        images = self._pairs @ transpose(self._smooth + change)
        growth = np.diff(self._distances(images), axis=0)
        best = growth.clip(min=0).sum(axis=0).argmax()
        signs = -np.diff(1.0 * (growth[:, best] > 0), prepend=0, append=0)
        helstrom = to_pauli(hermitian_function(from_pauli(images[:, best]), np.sign)) / 2 ** (self._qubits / 2)
        gradient = (signs[:, None] * helstrom)[..., None] * self._pairs[best]
        return float(signs @ self._distances(self._measured @ self._pairs[best])), gradient

    def _distances(self, images: Array) -> Array:
        """Return trace distances from the coordinates of Λ(Q)/√d, (..., d²).

        On one qubit that is the length of the Bloch vector.
        """
        if self._qubits == 1:
            return np.linalg.norm(images, axis=-1)
        return abs(np.linalg.eigvalsh(from_pauli(images))).sum(axis=-1) / 2 ** (self._qubits / 2)


def _half_sphere() -> Array:
    """Return evenly spread axes, on a Fibonacci spiral, as coordinates (axes, 4)."""
    height, angle = (np.arange(_AXES) + 0.5) / _AXES, np.pi * (3 - np.sqrt(5)) * np.arange(_AXES)
    radius = np.sqrt(1 - height**2)
    return np.c_[np.zeros(_AXES), radius * np.cos(angle), radius * np.sin(angle), height]
