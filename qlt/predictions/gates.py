"""The gate that was intended: its name, and the Hamiltonian that makes it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from itertools import permutations, product

import numpy as np
from scipy.linalg import expm, schur

from qlt.algebra.lindblad import hamiltonian_matrix, split_generator
from qlt.algebra.operators import spelled, written_operator
from qlt.algebra.pauli import qubits_of, to_pauli
from qlt.arrays import Array, dagger
from qlt.counts.sequences import FREE, PulseSequence
from qlt.counts.table import GATES
from qlt.errors import QltError, require_positive
from qlt.notices import Notice
from qlt.predictions.learned import Learned, require_duration

# Each gate is exp(−(i/2) Σ angle P), with the angles in degrees.
_ON_ONE: dict[str, dict[str, float]] = {
    "I": {"I": 0},
    **{f"{axis}{angle}": {axis: angle} for axis in "XYZ" for angle in (90, -90, 180)},
    "H": {"X": 180 / 2**0.5, "Z": 180 / 2**0.5},
    "T": {"Z": 45},
    "Tdg": {"Z": -45},
}
_ON_TWO: dict[str, dict[str, float]] = {
    "CZ": {"ZI": 90, "IZ": 90, "ZZ": -90},
    "CNOT": {"ZI": 90, "IX": 90, "ZX": -90},
    "iSWAP": {"XX": -90, "YY": -90},
    "sqrt(iSWAP)": {"XX": -45, "YY": -45},
    "SWAP": {"XX": 90, "YY": 90, "ZZ": 90},
    **{f"{axis}{angle}": {axis: angle} for axis in ("XX", "YY", "ZZ", "ZX") for angle in (90, -90)},
}
_ROUNDING = 1e-3
"""A matrix that was typed with four decimals is off by this much."""
_FAR_FROM_USUAL = 0.02
"""From this coherent infidelity, that of a turn by 16°, the nearest usual gate is a doubtful guess."""


@dataclass(frozen=True)
class Intent:
    """An intent says what the qubits should do."""

    hamiltonian: Array
    """h_P in radians per time unit; zero for a wait."""
    name: str = ""
    """The gate's name is empty for a wait."""
    period: float = 1
    """The time that one gate takes."""
    warnings: tuple[str, ...] = ()


def intent_of(learned: Learned, duration: float, gate: object, sequence: str = FREE) -> Intent:
    terms, repeated = split_generator(learned.fit.generator)[0], learned.time_unit == GATES
    require_duration(duration, learned.time_unit)
    if gate is not None and not PulseSequence.parse(sequence, learned.qubits).free:
        raise QltError(
            "a wait with pulses is compared with what they would ideally do: give gate or sequence, not both"
        )
    if gate is None and not repeated:
        hint = Notice(
            "unnamed_gate",
            "The qubits turn, and are compared with doing nothing. If that is a gate, name it with gate=.",
        )
        return Intent(0 * terms, warnings=(hint,) * bool(learned.fit.rotation and learned.time_unit is None))
    require_positive("the duration of a gate", period := 1 if repeated else duration)
    name, unitary = _intended_gate(gate, terms * period)
    far = gate is None and 1 - abs(_overlap(terms, unitary)) ** 2 > _FAR_FROM_USUAL
    hint = Notice(
        "unnamed_gate", f"The gate is far from every usual one, of which {name} is the nearest. Name it with gate=."
    )
    return Intent(_nearest_logarithm(unitary, terms * period) / period, name, period, (hint,) * bool(far))


@cache
def usual_gates(qubits: int) -> dict[str, Array]:
    """Return unitaries by name.

    Up to two qubits, ``X90 I`` names a gate for each; else ``X90 on 3`` or ``CZ on 2 3``.
    """
    gates = {"I": np.eye(2**qubits, dtype=complex)}
    if qubits <= 2:
        singles = {name: _unitary(angles, 1, (0,)) for name, angles in _ON_ONE.items()}
        pairs = {f"{a} {b}": np.kron(singles[a], singles[b]) for a, b in product(singles, repeat=2)}
        gates |= singles if qubits == 1 else pairs | {name: _unitary(each, 2, (0, 1)) for name, each in _ON_TWO.items()}
    for width, table in enumerate((_ON_ONE, _ON_TWO), 1):
        for on, (name, angles) in product(permutations(range(qubits), width), table.items()):
            gates[f"{name} on {' '.join(str(qubit + 1) for qubit in on)}"] = _unitary(angles, qubits, on)
    return gates


def _unitary(angles: Mapping[str, float], qubits: int, on: tuple[int, ...]) -> Array:
    written = {spelled(qubits, dict(zip(on, word, strict=True))): angle for word, angle in angles.items()}
    return expm(-0.5j * np.pi / 180 * written_operator(written, qubits))


def _overlap(terms: Array, unitary: Array) -> complex:
    """Return tr(U† exp(−iH))/d, whose square modulus is the process fidelity."""
    return complex(np.vdot(unitary, expm(-1j * hamiltonian_matrix(terms)))) / len(unitary)


def _intended_gate(gate: object, terms: Array) -> tuple[str, Array]:
    """Return the name and unitary of the user's gate, or with None of the usual one nearest to exp(−iH)."""
    gates, dim = usual_gates(qubits_of(terms)), 2 ** qubits_of(terms)
    if gate is None:
        made = expm(-1j * hamiltonian_matrix(terms))
        return max(gates.items(), key=lambda item: round(abs(np.vdot(item[1], made)), 9))
    if isinstance(gate, str):
        if gate not in gates:
            raise QltError(
                f"gate must be a unitary matrix or a name such as X90, 'X90 I', CZ or 'CNOT on 2 1' that fits"
                f" {qubits_of(terms)} qubit(s), made of {', '.join([*_ON_ONE, *_ON_TWO])}; got {gate!r}"
            )
        return gate, gates[gate]
    try:
        if hasattr(gate, "num_qubits"):
            from qiskit.quantum_info import Operator

            gate = Operator(gate).reverse_qargs().data
        matrix = np.asarray(gate, dtype=complex)
    except Exception as error:  # Qiskit has errors of its own for what is not unitary.
        raise QltError(f"gate must be a name, a unitary matrix or a Qiskit gate: {error}") from error
    if matrix.shape != (dim, dim) or not np.allclose(dagger(matrix) @ matrix, np.eye(dim), atol=_ROUNDING):
        raise QltError(f"gate must be a unitary {dim} × {dim} matrix; this one, of the shape {matrix.shape}, is not")
    same = (name for name, usual in gates.items() if abs(np.vdot(usual, matrix)) > dim * (1 - 1e-9))
    return next(same, "the given gate"), matrix


def _nearest_logarithm(unitary: Array, terms: Array) -> Array:
    """Return h_P of the Hamiltonian nearest to ``terms``, among all that make the unitary in one time unit."""
    fitted = hamiltonian_matrix(terms)
    triangle, vectors = schur(unitary * np.exp(1j * np.angle(_overlap(terms, unitary))), output="complex")
    values, nearest = triangle.diagonal(), np.zeros_like(fitted)
    first_equal = (abs(values[:, None] - values) < _ROUNDING).argmax(axis=0)
    for first in np.unique(first_equal):
        space, energy = vectors[:, first_equal == first], -np.angle(values[first])
        levels, states = np.linalg.eigh(dagger(space) @ fitted @ space)
        turns = np.round((levels - energy) / (2 * np.pi))
        nearest += space @ states * (energy + 2 * np.pi * turns) @ dagger(space @ states)
    return (to_pauli(nearest)[1:] / len(unitary) ** 0.5).round(12)


def rotation_angle(terms: Array) -> Array:
    """Return the largest difference of two energies."""
    return np.ptp(np.linalg.eigvalsh(hamiltonian_matrix(terms)), axis=-1)


def angle_between(terms: Array, others: Array) -> Array:
    first, second = (each / np.linalg.norm(each, axis=-1, keepdims=True) for each in (terms, others))
    return 2 * np.arctan2(np.linalg.norm(first - second, axis=-1), np.linalg.norm(first + second, axis=-1))
