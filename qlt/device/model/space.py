"""``Space``: the levels of the measured qubits, their defects, and the coordinates of a state on them all.

With two levels the coordinates are the Pauli coefficients. With three, each qubit has nine: the trace; ⟨X⟩, ⟨Y⟩ and ⟨Z⟩
as a readout that takes 2 for 1 shows them, so less the population P₂; P₂ itself; and four for the coherences with level
2. So the first four are always what two outcomes see, and the first five what three do.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, reduce

import numpy as np

from qlt.algebra.lindblad import lindblad_superoperator, split_generator
from qlt.algebra.pauli import PAULIS, tensor
from qlt.arrays import Array, dagger

MOST_LEAKY_QUBITS = 2
"""Three would have 729 coordinates, and each step of a fit would cost as many times more."""
LEAKED = np.array([1.0, -1, -1, -1])
"""The first four coordinates of level 2, which gives the outcome 1 in every basis."""
KEPT = np.column_stack([np.eye(4), -LEAKED])
"""This matrix leads from a qubit's first five coordinates to the Pauli coefficients of the part that has not leaked."""
_PAULIS = np.array([PAULIS[letter] for letter in "IXYZ"])
_LEVEL_2 = np.diag([0.0, 0, 1])
_PADDED = np.pad(_PAULIS, ((0, 0), (0, 1), (0, 1)))
_ON_THREE_LEVELS = _PADDED + np.multiply.outer([1, 0, 0, -1], _LEVEL_2)
"""How I, X, Y and Z act as parts of a term: level 2 has the energy of level 1, and no drive reaches it."""
_TO_2 = [np.outer(np.eye(3)[2], np.eye(3)[level]) * phase for level in (0, 1) for phase in (1, 1j)]
_OBSERVABLES = np.array([*(_PADDED + np.multiply.outer(LEAKED, _LEVEL_2)), _LEVEL_2, *(x + dagger(x) for x in _TO_2)])


@dataclass(frozen=True)
class Space:
    qubits: int
    defects: int = 0
    levels: int = 2

    @property
    def size(self) -> int:
        return self.levels ** (2 * self.qubits) * 4**self.defects

    def coordinates(self, each: int = 4, defects: int = 0) -> Array:
        """The places of each qubit's first 4 or 5 coordinates, with the first ``defects`` kept and the rest traced."""
        return _coordinates(self, each, defects)

    def on_qubits(self, maps: Array, defects: int = 0) -> Array:
        """Return the block of (..., D, D) that acts on the Pauli coefficients of the qubits and of so many defects."""
        own = self.coordinates(4, defects)
        return maps if len(own) == self.size else maps[..., own[:, None], own]

    def embedding(self, polarization: Array) -> Array:
        """Return the map from the qubits' Pauli coefficients to all coordinates, with defects of these ⟨Z⟩."""
        own = [np.eye(self.levels**2, 4)] * self.qubits
        return reduce(np.kron, [*own, *(np.array([[1], [0], [0], [z]]) for z in polarization)])

    def pulse(self, maps: Sequence[Array] | Array) -> Array:
        """Convert from a PTM for each qubit to the map on all coordinates.

        A pulse ends its qubit's coherence with level 2.
        """
        if self.levels == 3:
            maps = [np.eye(9) if np.array_equal(each, np.eye(4)) else _beside_level_2(each, True) for each in maps]
        return maps[0] if self.size == 4 else tensor([*maps, np.eye(4**self.defects)])

    def pulse_change(self, change: Array, qubit: int) -> Array:
        """Convert from a derivative of one qubit's PTM to that of ``pulse``."""
        sites = [np.eye(self.levels**2)] * self.qubits
        sites[qubit] = change if self.levels == 2 else _beside_level_2(change, False)
        return tensor([*sites, np.eye(4**self.defects)])

    def raising(self, raised: int) -> Array:
        """Return the map that exchanges levels 1 and 2 of the qubits whose bits are set, the first one highest."""
        swap, own = np.eye(3)[[0, 2, 1]], Space(1, 0, 3)
        sites = [own.mapped(np.kron(swap, swap)) if raised >> bit & 1 else np.eye(9) for bit in range(self.qubits)]
        return tensor([*sites[::-1], np.eye(4**self.defects)])

    def generator(self, hamiltonian: Array, jumps: Iterable[tuple[float, Array]] = ()) -> Array:
        """Build a Lindbladian from operators on the qubits' three levels, which leave the defects alone."""
        own = Space(self.qubits, 0, 3).mapped(lindblad_superoperator(hamiltonian, jumps))
        return np.kron(own, np.eye(4**self.defects))

    def operator(self, matrix: Array) -> Array:
        """Convert from an operator on the qubits' two levels to the same term on all three."""
        paulis = self._paulis[:: 4**self.defects, :: 2**self.defects, :: 2**self.defects]
        plain = _strings([_PAULIS] * self.qubits)
        return np.tensordot(np.einsum("pij,ji->p", plain, matrix) / 2**self.qubits, paulis, axes=1)

    def lifted(self, generator: Array) -> Array:
        """Convert from a generator on the Pauli coefficients of qubits and defects to the same one on three levels."""
        (terms, kossakowski), paulis = split_generator(generator), self._paulis[1:]
        rates, vectors = np.linalg.eigh(kossakowski / 2 ** (self.qubits + self.defects))
        there = abs(rates) > 1e-14 * abs(rates).max()
        jumps = zip(rates[there], np.tensordot(vectors.T[there], paulis, axes=1), strict=True)
        return self.mapped(lindblad_superoperator(np.tensordot(terms, paulis, axes=1), jumps))

    def mapped(self, superoperator: Array) -> Array:
        """Convert from a row-major superoperator on three levels to these coordinates."""
        measure, restore = _frame(self)
        return (measure @ superoperator @ restore).real

    @cached_property
    def _paulis(self) -> Array:
        return _strings([_ON_THREE_LEVELS] * self.qubits + [_PAULIS] * self.defects)


def with_level_2(maps: Array) -> Array:
    """Widen maps on a qubit's first four coordinates, (..., 4, 4), to those that also keep P₂, (..., 5, 5)."""
    wider = np.pad(maps, [(0, 0)] * (maps.ndim - 2) + [(0, 1)] * 2)
    wider[..., 4, 4] = 1
    return wider


def _beside_level_2(ptm: Array, keep: bool) -> Array:
    whole = np.zeros((9, 9))
    whole[:4, :5] = ptm @ KEPT
    whole[:5, 4] += keep * np.append(LEAKED, 1)
    return whole


def _strings(sites: Sequence[Array]) -> Array:
    """Every product of one operator from each site's stack."""
    return reduce(lambda left, right: np.array([np.kron(a, b) for a in left for b in right]), sites)


@cache
def _frame(space: Space) -> tuple[Array, Array]:
    observables = _strings([_OBSERVABLES] * space.qubits + [_PAULIS] * space.defects)
    measure = observables.conj().reshape(len(observables), -1)
    return measure, np.linalg.inv(measure)


@cache
def _coordinates(space: Space, each: int, defects: int) -> Array:
    sizes = (space.levels**2,) * space.qubits + (4,) * space.defects
    kept = (each,) * space.qubits + (4,) * defects + (1,) * (space.defects - defects)
    return np.arange(space.size).reshape(sizes)[tuple(map(slice, kept))].ravel()
