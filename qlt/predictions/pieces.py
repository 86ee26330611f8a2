"""A generator cut into the pieces that a budget names. Every array has a first axis over draws of the generator."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, combinations

import numpy as np

from qlt.algebra.lindblad import build_generator, split_generator
from qlt.algebra.pauli import pauli_index, pauli_labels, qubits_of
from qlt.arrays import Array

RECALIBRATION, ECHO, STAGGERED_ECHO = "recalibration", "echo", "staggered echo"
REMEDIES = {
    "relaxation": (),
    "dephasing": (),
    "rest": (),
    "transverse coupling": (),
    "ZZ coupling": (STAGGERED_ECHO,),
    "drive": (RECALIBRATION,),
    "detuning": (RECALIBRATION, ECHO, STAGGERED_ECHO),
    "tilt": (RECALIBRATION,),
    "over-rotation": (RECALIBRATION,),
}
"""The kinds of piece, from the hardest to remove to the easiest, with what removes each."""
_ONLY_IF_PRESENT = {"transverse coupling", "drive"}


@dataclass(frozen=True)
class Piece:
    kind: str
    qubits: tuple[int, ...]
    """From 0; empty for a piece of all qubits."""
    generators: Array

    @property
    def name(self) -> str:
        numbers = " and ".join(str(qubit + 1) for qubit in self.qubits)
        return f"{self.kind} of qubit{'s' * (len(self.qubits) > 1)} {numbers}" if numbers else self.kind


def cut(generators: Array, intended: Array) -> list[Piece]:
    """Pieces that add up to the generators less the ``intended`` Hamiltonian's, in the order of ``REMEDIES``."""
    terms, kossakowski = split_generator(generators)
    coherent = _gate_errors(terms, intended) if intended.any() else _idle_errors(terms)
    every = chain(_decays(kossakowski), coherent)
    rounding = 1e-12 * abs(generators).max()
    pieces = [each for each in every if each.kind not in _ONLY_IF_PRESENT or abs(each.generators).max() > rounding]
    rest = generators - build_generator(intended) - sum(each.generators for each in pieces)
    pieces.append(Piece("rest", (), np.where(abs(rest) > rounding, rest, 0)))
    return sorted(pieces, key=lambda each: list(REMEDIES).index(each.kind))


def _decays(kossakowski: Array) -> Iterator[Piece]:
    """Relaxation is σ⁻ and σ⁺ together, as in T1."""
    qubits, no_terms = qubits_of(kossakowski), np.zeros(kossakowski.shape[:-1])
    for qubit in range(qubits):
        x, y, z = (np.eye(4**qubits)[pauli_index(qubits, {qubit: letter}), 1:] for letter in "XYZ")
        for kind, jumps in (("relaxation", [(x + 1j * y) / 2**0.5, (x - 1j * y) / 2**0.5]), ("dephasing", [z])):
            own = [(kossakowski @ j @ j.conj()).real[:, None, None] * np.outer(j, j.conj()) for j in jumps]
            yield Piece(kind, (qubit,), build_generator(no_terms, np.sum(own, axis=0)))


def _idle_errors(terms: Array) -> Iterator[Piece]:
    qubits = qubits_of(terms)
    labels = pauli_labels(qubits)[1:]
    diagonal = np.array([set(label) <= {"I", "Z"} for label in labels])
    supports = [tuple(q for q, letter in enumerate(label) if letter != "I") for label in labels]
    for width, (along_z, across) in enumerate([("detuning", "drive"), ("ZZ coupling", "transverse coupling")], 1):
        for on in combinations(range(qubits), width):
            own = terms * [support == on for support in supports]
            yield Piece(along_z, on, build_generator(own * diagonal))
            yield Piece(across, on, build_generator(own * ~diagonal))


def _gate_errors(terms: Array, intended: Array) -> Iterator[Piece]:
    sizes = np.linalg.norm(terms, axis=-1, keepdims=True)
    tilted = np.where(sizes > 0, terms * np.linalg.norm(intended) / np.where(sizes > 0, sizes, 1), intended)
    yield Piece("tilt", (), build_generator(tilted - intended))
    yield Piece("over-rotation", (), build_generator(terms - tilted))
