"""``Device``: one point of the device model, and its parameters as a vector."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.linalg import hadamard

from qlt.algebra.gauge import diagonal_strings
from qlt.algebra.pauli import pauli_labels
from qlt.arrays import Array
from qlt.counts.pulses import PULSES, pulsed_spam
from qlt.device.model.dataset import Dataset
from qlt.device.model.environment import Environment
from qlt.device.model.space import Space
from qlt.device.model.terms import Term
from qlt.device.model.three_outcomes import CONFUSIONS

BLOCKS = (
    *("terms", "circuit", "polarization", "spectrum", "tls", "pi_pulses"),
    *("state", "pulses", "confusion", "readout"),
    *("contrast", "offsets", "wander"),
)
"""The order of the parameters: those of the wait, of SPAM, and of single sweeps and groups."""
FIRST_CONTRAST = 0.9
"""Each qubit's readout has this contrast at the start of a fit."""
OVERROTATION, DEPOLARIZATION = 0, 1
"""The columns of ``Device.pi_pulses``."""
_WANDERING = ("relaxation", "dephasing", "detuning", "drive")


@dataclass(frozen=True, eq=False)
class Device:
    terms: tuple[Term, ...]
    values: Array
    """The value of each term, zero for one that is not in the model, (K,)."""
    circuit: Array
    """The map Λ0, which precedes every wait but not the calibration."""
    circuit_directions: Array
    """The changes of Λ0 that are parameters, (J, d², d²)."""
    polarization: Array
    """The initial ⟨Z⟩ of each defect. The terms act on the qubits and then on these spins."""
    state: Array
    """The Pauli coefficients ⟨P⟩ of ρ0, (d²,)."""
    pulses: Array
    """The errors of the preparation and basis pulses, (n, 7, 2)."""
    readout: Array
    """Row S holds the Pauli coefficients of what the parity of the bits S measures, (d, d²)."""
    wander: Array
    """What each group adds to the values of the ``wandering`` terms, (G, W)."""
    environment: Environment = field(default_factory=lambda: Environment.absent(0))
    pi_pulses: Array = field(default_factory=lambda: np.zeros(0))
    """For a pulse within a wait, the excess of its angle and the exponent of its depolarization, (n, 2)."""
    contrast: Array = field(default_factory=lambda: np.zeros(0))
    """Each sweep's own readout of each qubit, (S, n, 2, 2): at its first wait and the change by its last, of the
    logarithm of the contrast and of the bias that is added to every measured ⟨P⟩."""
    offsets: Array = field(default_factory=lambda: np.zeros(1))
    """What each sweep of free waits adds to its times, (S,)."""
    confusion: Array = field(default_factory=lambda: np.zeros((0, len(CONFUSIONS))))
    """Each qubit's ``CONFUSIONS``, (n, 4), if the device has a third level."""

    def __post_init__(self) -> None:
        """What was not given is absent, on each qubit."""
        if not len(self.environment.noise_variances):
            object.__setattr__(self, "environment", Environment.absent(self.qubits))
        for name, shape in (("pi_pulses", (self.qubits, 2)), ("contrast", (len(self.offsets), self.qubits, 2, 2))):
            if not len(getattr(self, name)):
                object.__setattr__(self, name, np.zeros(shape))

    @classmethod
    def ideal(cls, terms: tuple[Term, ...], groups: int, qubits: int) -> "Device":
        size = 4**qubits
        diagonal, readout = np.append(0, diagonal_strings(qubits)), np.zeros((2**qubits, size))
        readout[np.arange(2**qubits), diagonal] = FIRST_CONTRAST ** np.bitwise_count(np.arange(2**qubits))
        state, pulses = np.isin(np.arange(size), diagonal).astype(float), np.zeros((qubits, len(PULSES), 2))
        values, wander = np.array([term.guess for term in terms]), np.zeros((groups, len(_wandering(terms))))
        return cls(terms, values, np.eye(size), np.zeros((0, size, size)), np.zeros(0), state, pulses, readout, wander)

    def steady_on(self, data: Dataset) -> "Device":
        """Make a place for each sweep and group of the data, none of which differs from the others."""
        return replace(
            self,
            contrast=np.zeros((data.sweep_count, self.qubits, 2, 2)),
            offsets=np.zeros(data.sweep_count),
            wander=np.zeros((data.group_count, len(self.wandering))),
        )

    @property
    def qubits(self) -> int:
        return len(self.pulses)

    @property
    def driven(self) -> bool:
        return any(term.drives for term, value in zip(self.terms, self.values, strict=True) if value)

    @cached_property
    def wandering(self) -> Array:
        """The terms that may wander. Each dephasing stands a second time at the end, as ``under_pulses`` marks."""
        return _wandering(self.terms)

    @property
    def under_pulses(self) -> Array:
        """The wander of jobs that have no free fringe, bool (W,). Pulses undo most of what makes a fringe wander."""
        return np.arange(len(self.wandering)) >= len(set(self.wandering.tolist()))

    @cached_property
    def strings(self) -> Array:
        """The Pauli strings on which ρ0 and the readout are fitted. On four qubits all would be 4,000 parameters."""
        labels = pauli_labels(self.qubits)
        local = [set(label) <= {"I", "Z"} or label.count("I") == self.qubits - 1 for label in labels]
        return np.flatnonzero(local) if self.qubits > 3 else np.arange(len(labels))

    def generators(self, which: Array) -> Array:
        """Stack the generators of those terms."""
        size = self.space.size
        return np.array([self.terms[index].generator for index in which]).reshape(-1, size, size)

    @cached_property
    def generator(self) -> Array:
        """The generator of the mean device, with its defects."""
        present = np.flatnonzero(self.values)
        return np.tensordot(self.values[present], self.generators(present), axes=1)

    @cached_property
    def spam(self) -> tuple[Array, Array]:
        """A, (6ⁿ, d²), and B, (3ⁿ d, d²), scaled so that A holds expectation values."""
        return pulsed_spam(self.state, self.povm, self.pulses)

    @cached_property
    def povm(self) -> Array:
        return parities(self.qubits) @ self.readout

    @property
    def space(self) -> Space:
        return Space(self.qubits, len(self.polarization), 3 if len(self.confusion) else 2)

    @cached_property
    def embedding(self) -> Array:
        """Adds the defects in their initial states, and an empty level 2."""
        return self.space.embedding(self.polarization)

    @property
    def stride(self) -> int:
        """On two levels, every so many of the generator's rows are those of the qubits alone."""
        return 4 ** len(self.polarization)

    def parameters(self) -> dict[str, Array]:
        """Return the parameters by block. Those of the circuit count from its present value."""
        environment, circuit = self.environment, np.zeros(len(self.circuit_directions))
        wait = self.values, circuit, self.polarization, environment.noise_variances, environment.tls, self.pi_pulses
        spam = self.state[self.strings[1:]], self.pulses, self.confusion, self.readout[1:, self.strings]
        return dict(zip(BLOCKS, (*wait, *spam, self.contrast, self.offsets, self.wander), strict=True))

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

    @cached_property
    def representatives(self) -> Array:
        """For each parameter, the index of the one that moves a cell as it does: a group's wander acts as its term
        does, and any sweep's contrast and offset as the first sweep's."""
        index, representatives = self.index, np.arange(len(self.vector))
        representatives[index["wander"]] = self.wandering
        for block in ("contrast", "offsets"):
            representatives[index[block]] = index[block][0]
        return representatives

    def own_parameters(self, sweeps: Array, groups: Array) -> Array:
        """Return the parameters that belong to cells of these sweeps and groups alone, (C, e)."""
        contrast = self.index["contrast"].reshape(len(self.offsets), -1)
        return np.column_stack([contrast[sweeps], self.index["offsets"][sweeps], self.index["wander"][groups]])

    def at(self, vector: Array) -> "Device":
        new = {name: vector[where] for name, where in self.index.items()}
        state, readout = self.state.copy(), self.readout.copy()
        state[self.strings[1:]], readout[1:, self.strings] = new["state"], new["readout"]
        circuit = self.circuit
        if new["circuit"].any():
            circuit = circuit + np.tensordot(new["circuit"], self.circuit_directions, axes=1)
        environment = Environment(
            self.environment.noise_rates, new["spectrum"], self.environment.tls_qubits, new["tls"]
        )
        moved = Device(
            self.terms, new["terms"], circuit, self.circuit_directions, new["polarization"], state, new["pulses"],
            readout, new["wander"], environment, new["pi_pulses"], new["contrast"], new["offsets"], new["confusion"],
        )  # fmt: skip
        moved.__dict__.update(index=self.index, strings=self.strings, wandering=self.wandering)
        return moved

    def moved(self, step: Array) -> "Device":
        return self.at(self.vector + step)


def parities(qubits: int) -> Array:
    """Return the matrix from the parities of all sets of bits to the probabilities of the outcomes, (d, d)."""
    return _HADAMARD[: 2**qubits, : 2**qubits] / 2**qubits


_HADAMARD = hadamard(16)


def _wandering(terms: tuple[Term, ...]) -> Array:
    own = [index for kind in _WANDERING for index, term in enumerate(terms) if term.kind == kind]
    couplings = [index for index, term in enumerate(terms) if term.kind == "coupling" and term.required]
    again = [index for index in own if terms[index].kind == "dephasing"]
    return np.array(own + couplings + again, dtype=int)
