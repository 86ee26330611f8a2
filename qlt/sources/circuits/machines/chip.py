"""The model of a simulated chip, and its exact dynamics. Times are in µs and frequencies in MHz."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.linalg import expm

from qlt.algebra.channels import unitary_to_ptm
from qlt.algebra.lindblad import generator_from_operators, time_local_generator
from qlt.algebra.pauli import PAULIS, tensor, to_pauli
from qlt.arrays import Array
from qlt.sources.base import Truth

_LOWERING = np.array([[0, 1], [0, 0]])
_PLUS = np.full((2, 2), 0.5)


@dataclass(frozen=True)
class Chip:
    """Lists have one entry for each measured qubit, in order. A spectator comes after them, and does not decay.

    Gates are perfect and take no time. All noise but that of preparation and readout acts during the wait.
    """

    t1: list[float]
    t2: list[float]
    detuning: list[float]
    zz: float
    preparation_error: list[float]
    readout_error: list[float]
    spectator_zz: float | None = None

    @property
    def size(self) -> int:
        """Return the number of qubits, with the spectator."""
        return len(self.t1) + (self.spectator_zz is not None)

    @cached_property
    def generator(self) -> Array:
        """Return the PTM of H = π Σ f Z + (π/2) Σ ζ ZZ, decay at 1/T1, and dephasing by Z at (1/T2 − 1/2T1)/2."""
        z = [self._on(qubit, PAULIS["Z"]) for qubit in range(self.size)]
        measured = range(len(self.t1))
        couplings = dict.fromkeys(combinations(measured, 2), self.zz)
        if self.spectator_zz is not None:
            couplings[0, self.size - 1] = self.spectator_zz
        terms = [np.pi * self.detuning[qubit] * z[qubit] for qubit in measured]
        terms += [np.pi / 2 * zeta * z[one] @ z[other] for (one, other), zeta in couplings.items()]
        jumps = [(1 / self.t1[qubit], self._on(qubit, _LOWERING)) for qubit in measured]
        jumps += [((1 / self.t2[qubit] - 0.5 / self.t1[qubit]) / 2, z[qubit]) for qubit in measured]
        return generator_from_operators(np.sum(terms, axis=0), jumps)

    @property
    def rho(self) -> Array:
        """Return the initial state of the measured qubits."""
        return tensor(np.diag([1 - error, error]) for error in self.preparation_error).astype(complex)

    @property
    def initial_state(self) -> Array:
        """Return the initial state with the spectator."""
        return self.rho if self.spectator_zz is None else np.kron(self.rho, _PLUS)

    def idle(self, duration: float) -> Array:
        return expm(self.generator * duration)

    def truth(self, times: Array, unitary: Array, step: float | None = None) -> Truth:
        """Return the truth of ``unitary`` and then the wait or, given a ``step``, of ``unitary`` before every step.

        A repeated gate defines maps at whole steps only, and so no generator.
        """
        gate = unitary_to_ptm(np.kron(unitary, np.eye(2**self.size // len(unitary))))
        if step is None:
            joint = np.array([self.idle(time) @ gate for time in times])
            generators = time_local_generator(self._reduce(joint), self._reduce(self.generator @ joint))
        else:
            cycle = self.idle(step) @ gate
            joint = np.array([np.linalg.matrix_power(cycle, round(time / step)) for time in times])
            generators = np.full_like(self._reduce(joint), np.nan)
        confusion = tensor(np.array([[1 - error, error], [error, 1 - error]]) for error in self.readout_error)
        povm = np.array([np.diag(row) for row in confusion], dtype=complex)
        return Truth(self.rho, povm, times, self._reduce(joint), generators)

    def _on(self, qubit: int, operator: Array) -> Array:
        return tensor(operator if other == qubit else PAULIS["I"] for other in range(self.size))

    def _reduce(self, joint: Array) -> Array:
        """Start the spectator in |+⟩ and trace it out."""
        if self.spectator_zz is None:
            return joint
        rows = joint[:, ::4] * np.sqrt(2)
        return rows.reshape(*rows.shape[:2], -1, 4) @ to_pauli(_PLUS)
