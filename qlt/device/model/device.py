"""One point of the device model: p = B exp((L + u) t) Λ0 A, where u is the wander of the cell's group."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import hadamard

from qlt.algebra.gauge import diagonal_strings
from qlt.algebra.pauli import pauli_labels
from qlt.arrays import Array
from qlt.counts.pulses import PULSES, pulsed_spam
from qlt.device.model.terms import Term

BLOCKS = ("terms", "circuit", "polarization", "state", "pulses", "readout", "wander")
"""The order of the parameters."""
FIRST_CONTRAST = 0.9
"""Of each qubit's readout, at the start of a fit."""
_WANDERING = ("relaxation", "dephasing", "detuning", "drive")


@dataclass(frozen=True, eq=False)
class Device:
    terms: tuple[Term, ...]
    values: Array
    """(K,), zero for a term that is not in the model."""
    circuit: Array
    """Λ0, which precedes every wait but not the calibration."""
    circuit_directions: Array
    """The changes of Λ0 that are parameters, (J, d², d²)."""
    polarization: Array
    """⟨Z⟩ of a hidden two-level system, (1,), or (0,) without one."""
    state: Array
    """⟨P⟩ of ρ0, (d²,)."""
    pulses: Array
    """(n, 7, 2)."""
    readout: Array
    """Row S holds the Pauli coefficients of what the parity of the bits S measures, (d, d²)."""
    wander: Array
    """What each group adds to the values of the ``wandering`` terms, (G, W)."""

    @classmethod
    def ideal(cls, terms: tuple[Term, ...], groups: int, qubits: int) -> "Device":
        size = 4**qubits
        diagonal, readout = np.append(0, diagonal_strings(qubits)), np.zeros((2**qubits, size))
        readout[np.arange(2**qubits), diagonal] = FIRST_CONTRAST ** np.bitwise_count(np.arange(2**qubits))
        state, pulses = np.isin(np.arange(size), diagonal).astype(float), np.zeros((qubits, len(PULSES), 2))
        values, wander = np.array([term.guess for term in terms]), np.zeros((groups, len(_wandering(terms))))
        return cls(terms, values, np.eye(size), np.zeros((0, size, size)), np.zeros(0), state, pulses, readout, wander)

    @property
    def qubits(self) -> int:
        return len(self.pulses)

    @cached_property
    def wandering(self) -> Array:
        return _wandering(self.terms)

    @cached_property
    def strings(self) -> Array:
        """The Pauli strings on which ρ0 and the readout are fitted. On four qubits all would be 4,000 parameters."""
        labels = pauli_labels(self.qubits)
        local = [set(label) <= {"I", "Z"} or label.count("I") == self.qubits - 1 for label in labels]
        return np.flatnonzero(local) if self.qubits > 3 else np.arange(len(labels))

    def generators(self, which: Array) -> Array:
        """Of some terms, stacked."""
        size = len(self.terms[0].generator)
        return np.array([self.terms[index].generator for index in which]).reshape(-1, size, size)

    @cached_property
    def generator(self) -> Array:
        """Of the mean device, with the hidden system if there is one."""
        present = np.flatnonzero(self.values)
        return np.tensordot(self.values[present], self.generators(present), axes=1)

    @cached_property
    def spam(self) -> tuple[Array, Array]:
        """A, (6ⁿ, d²), and B, (3ⁿ d, d²), scaled so that A holds expectation values."""
        return pulsed_spam(self.state, self.povm, self.pulses)

    @cached_property
    def povm(self) -> Array:
        return parities(self.qubits) @ self.readout

    @cached_property
    def embedding(self) -> Array:
        """Adds the hidden system in its initial state. Every fourth row of the result is the system's again."""
        identity = np.eye(len(self.state))
        return np.kron(identity, np.r_[1, 0, 0, self.polarization][:, None]) if len(self.polarization) else identity

    @property
    def stride(self) -> int:
        return 4 ** len(self.polarization)

    def parameters(self) -> dict[str, Array]:
        """By block. Those of the circuit count from its present value."""
        free = self.state[self.strings[1:]], self.pulses, self.readout[1:, self.strings], self.wander
        blocks = self.values, np.zeros(len(self.circuit_directions)), self.polarization, *free
        return dict(zip(BLOCKS, blocks, strict=True))

    @cached_property
    def vector(self) -> Array:
        return np.concatenate([block.ravel() for block in self.parameters().values()])

    @cached_property
    def index(self) -> dict[str, Array]:
        """Where each block's parameters stand in ``vector``, in the block's shape."""
        blocks = self.parameters()
        ends = np.cumsum([block.size for block in blocks.values()])
        return {
            name: np.arange(end - block.size, end).reshape(block.shape)
            for (name, block), end in zip(blocks.items(), ends, strict=True)
        }

    def moved(self, step: Array) -> "Device":
        new = {name: (self.vector + step)[where] for name, where in self.index.items()}
        state, readout = self.state.copy(), self.readout.copy()
        state[self.strings[1:]], readout[1:, self.strings] = new["state"], new["readout"]
        circuit = self.circuit + np.tensordot(new["circuit"], self.circuit_directions, axes=1)
        moved = Device(
            self.terms, new["terms"], circuit, self.circuit_directions,
            new["polarization"], state, new["pulses"], readout, new["wander"]
        )  # fmt: skip
        moved.__dict__.update(index=self.index, strings=self.strings, wandering=self.wandering)
        return moved


def parities(qubits: int) -> Array:
    """From the parities of all sets of bits to the probabilities of the outcomes, (d, d)."""
    return _HADAMARD[: 2**qubits, : 2**qubits] / 2**qubits


_HADAMARD = hadamard(16)


def _wandering(terms: tuple[Term, ...]) -> Array:
    own = [index for kind in _WANDERING for index, term in enumerate(terms) if term.kind == kind]
    return np.array(own + [index for index, term in enumerate(terms) if term.kind == "coupling" and term.required])
