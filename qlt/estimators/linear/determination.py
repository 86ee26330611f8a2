"""Which elements of a map a set of settings determines, and how well.

With ideal SPAM the least-squares problem splits into the rows of the PTM: row μ is seen by the bases that contain the
Pauli string μ, and needs preparations that span. Real SPAM couples the rows only weakly, so these blocks both define
"determined" and precondition the real problem.
"""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np

from qlt.algebra.pauli import to_pauli
from qlt.arrays import Array, transpose
from qlt.counts.settings import ideal_spam, measured_effects, prepared_states


@cache
def ideal_design(qubits: int) -> tuple[Array, Array]:
    """Return the states (6ⁿ, d²) and the effects (3ⁿ d, d²) of perfect SPAM."""
    rho, povm = ideal_spam(qubits)
    return prepared_states(to_pauli(rho)), measured_effects(to_pauli(povm))


@dataclass(frozen=True)
class Determination:
    inverse: Array
    """For each row of the PTM, the pseudo-inverse of its information under weights of shots × d, (d², d², d²).
    The first row is zero, because trace preservation fixes it."""
    missing: Array
    """For each row, how many directions no setting sees, (d²,)."""
    unseen: Array | None
    """For each row, orthonormal columns that span the unseen directions, padded with zeros; None if there are none."""

    @property
    def complete(self) -> bool:
        return not self.missing.any()

    @property
    def parameters(self) -> int:
        """How many of the map's d⁴ − d² free parameters are determined."""
        size = len(self.missing)
        return size * (size - 1) - int(self.missing.sum())

    @cached_property
    def elements(self) -> Array:
        """Whether each single element is determined, bool (d², d²)."""
        if self.unseen is None:
            return np.ones(self.inverse.shape[:2], dtype=bool)
        return np.sum(self.unseen**2, axis=-1) < 1e-9

    def precondition(self, gradient: Array) -> Array:
        """Apply ``inverse`` to each row of (m, d², d²)."""
        return (gradient.swapaxes(0, 1) @ self.inverse).swapaxes(0, 1)

    def unseen_part(self, ptm: Array) -> Array:
        """Return the part of (m, d², d²) that these settings say nothing about."""
        if self.unseen is None:
            return np.zeros_like(ptm)
        return (ptm.swapaxes(0, 1) @ self.unseen @ transpose(self.unseen)).swapaxes(0, 1)


def determination_of(shots: Array) -> Determination:
    """Return what is determined by the shots of each setting, (6ⁿ, 3ⁿ).

    Times that were measured alike share one result.
    """
    return _determination(np.ascontiguousarray(shots, dtype=float).tobytes(), round(np.log(shots.shape[1]) / np.log(3)))


@lru_cache(maxsize=2)
def _determination(packed_shots: bytes, qubits: int) -> Determination:
    states, effects = ideal_design(qubits)
    size = states.shape[1]
    shots = np.frombuffer(packed_shots).reshape(len(states), -1)
    sees = np.sum(effects.reshape(shots.shape[1], -1, size) ** 2, axis=1).round()
    inverse, unseen = np.zeros((size, size, size)), [np.zeros((size, 0))]
    for row, weights in enumerate((2**qubits * shots @ sees).T[1:], start=1):
        # The rank comes from which settings exist, so that very unequal shots cannot pass for a gap.
        spanned = states[weights > 0]
        extent, directions = (
            np.linalg.eigh(spanned.T @ spanned) if weights.min() == 0 else (np.ones(size), np.eye(size))
        )
        seen = directions[:, extent > 1e-9]
        reduced = states @ seen
        inverse[row] = seen @ np.linalg.solve((reduced.T * weights) @ reduced, seen.T)
        unseen.append(directions[:, extent <= 1e-9])
    missing = np.array([block.shape[1] for block in unseen])
    padded = (
        [np.pad(block, ((0, 0), (0, missing.max() - block.shape[1]))) for block in unseen] if missing.any() else None
    )
    return Determination(inverse, missing, None if padded is None else np.array(padded))
