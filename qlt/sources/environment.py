"""The paper's benchmark: system qubits coupled to environment qubits, which a Markovian reservoir damps."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from qlt.algebra.ensembles import ginibre, random_hamiltonian
from qlt.algebra.lindblad import lindblad_superoperator, time_local_generator
from qlt.algebra.pauli import pauli_basis, to_pauli
from qlt.arrays import Array, dagger
from qlt.counts.sequences import PulseSequence
from qlt.errors import QltError, require_choice, require_integer, require_number
from qlt.sources.pulsed import stretches
from qlt.sources.simulator import Simulator

MAX_TOTAL_QUBITS = 6
_MAX_STEPS = 20_000


@dataclass(frozen=True)
class EnvironmentSimulator(Simulator):
    """H = H_S + H_E + 2g H_int is from the GUE. The environment has 4^N_E − 1 random jumps at rate α/(4^N_q − 1)."""

    description = "simulated: system qubits coupled to damped environment qubits"

    environment_qubits: int = 2
    alpha: float = 1.0
    g: float = 0.5
    gue_scale: float = 1.0
    """This multiplies every (A + A†)/2, where A has standard normal real and imaginary parts."""
    environment_state: str = "ground"
    """``ground`` is |0…0⟩; ``mixed`` is maximally mixed."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_integer("environment_qubits", self.environment_qubits, 0)
        if self.qubits + self.environment_qubits > MAX_TOTAL_QUBITS:
            raise QltError(
                f"the simulator holds at most {MAX_TOTAL_QUBITS} qubits in all,"
                f" got {self.qubits} in the system and {self.environment_qubits} in the environment"
            )
        require_number("alpha", self.alpha, 0)
        require_number("g", self.g)
        require_number("gue_scale", self.gue_scale, 0)
        require_choice("environment_state", self.environment_state, ("ground", "mixed"))

    def dynamics(self, rng: np.random.Generator) -> "Dilation":
        system, bath = 2**self.qubits, 2**self.environment_qubits
        hamiltonian = (
            np.kron(random_hamiltonian(rng, system), np.eye(bath))
            + np.kron(np.eye(system), random_hamiltonian(rng, bath))
            + 2 * self.g * random_hamiltonian(rng, system * bath)
        )
        jumps = ginibre(rng, bath**2 - 1, bath, bath) * np.sqrt(self.alpha / (system**2 - 1))
        populations = np.eye(bath)[0] if self.environment_state == "ground" else np.full(bath, 1 / bath)
        return Dilation(self.gue_scale * hamiltonian, jumps, np.diag(populations))


class Dilation:
    """A dilation gives Λ_t(ρ) = Tr_E[exp(L t)(ρ ⊗ ρ_E)], for a joint Hamiltonian and jumps on the environment alone.

    It evolves the d² basis operators by Taylor series, which avoids the joint superoperator and its 16^N entries.
    """

    def __init__(self, hamiltonian: Array, jumps: Array, environment_state: Array) -> None:
        self.hamiltonian, self.jumps, self.environment_state = hamiltonian, jumps, environment_state
        self._bath = len(environment_state)
        self._system = len(hamiltonian) // self._bath
        self._dissipator = lindblad_superoperator(np.zeros_like(environment_state), ((1.0, jump) for jump in jumps))
        self._norm = np.ptp(np.linalg.eigvalsh(hamiltonian)) + np.linalg.norm(self._dissipator, 2)

    def __call__(self, times: Array) -> tuple[Array, Array]:
        operators = self._start(times)
        maps, derivatives = np.empty((2, len(times), self._system**2, self._system**2))
        now = 0.0
        for index in np.argsort(times):
            operators, now = self._advance(operators, times[index] - now), times[index]
            maps[index], derivatives[index] = self._reduce(operators), self._reduce(self._apply(operators))
        return maps, time_local_generator(maps, derivatives)

    def under(self, sequence: PulseSequence, times: Array, errors: Array | None = None) -> Array:
        """Return the PTMs of waits with pulses on the system."""
        first, maps = self._start(times), []
        steps = [(end - start, np.kron(pulse, np.eye(self._bath))) for start, end, pulse in stretches(sequence, errors)]
        for time in times:
            operators = first
            for share, pulse in steps:
                operators = pulse @ self._advance(operators, share * time) @ dagger(pulse)
            maps.append(self._reduce(operators))
        return np.array(maps)

    def _start(self, times: Array) -> Array:
        if self._norm * times.max() > 4 * _MAX_STEPS:
            raise QltError(
                f"time {times.max():g} is too long to simulate: this model evolves within {1 / self._norm:.1g}"
            )
        return np.kron(pauli_basis(self._system.bit_length() - 1), self.environment_state)

    def _split(self, operators: Array) -> Array:
        return operators.reshape(-1, self._system, self._bath, self._system, self._bath)

    def _apply(self, operators: Array) -> Array:
        """Apply the joint Liouvillian to Hermitian operators."""
        turned = -1j * self.hamiltonian @ operators
        blocks = self._split(operators).swapaxes(2, 3)
        damped = (blocks.reshape(-1, self._bath**2) @ self._dissipator.T).reshape(blocks.shape)
        return turned + dagger(turned) + damped.swapaxes(2, 3).reshape(operators.shape)

    def _advance(self, operators: Array, duration: float) -> Array:
        steps = ceil(self._norm * duration / 4)
        for _ in range(steps):
            term, order = operators, 0
            while abs(term).max() > 1e-16:
                order += 1
                term = self._apply(term) * (duration / steps / order)
                operators = operators + term
        return operators

    def _reduce(self, operators: Array) -> Array:
        return to_pauli(np.einsum("kaebe->kab", self._split(operators))).T
