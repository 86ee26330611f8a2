"""Native circuits on a simulated chip that is too large for Aer's density matrix."""

import hashlib
from collections import defaultdict
from collections.abc import Mapping
from functools import cache, reduce
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import RGate

from qlt.algebra.channels import unitary_to_ptm
from qlt.algebra.pauli import tensor, to_pauli
from qlt.arrays import Array
from qlt.counts.sequences import AXES, Pulse, PulseSequence
from qlt.sources.chip.layout import Layout, Patch
from qlt.sources.chip.simulated import SimulatedChip
from qlt.sources.circuits.machines.device import Controls
from qlt.sources.circuits.machines.shot_simulator import ShotSimulator

Rotations = tuple[tuple[float, ...], ...]
"""θ and φ of one qubit's rotations, in order."""
Train = tuple[Pulse, ...]
_AXIS_OF_PHASE = {phase: axis for axis, phase in AXES.items()}


class ChipSimulator(ShotSimulator):
    """This plays rotations, a wait with any π pulses, and further rotations.

    Coupled measured qubits evolve together.
    """

    controls = Controls(instant_pulses=True)

    def __init__(self, name: str, chip: SimulatedChip) -> None:
        super().__init__()
        self.name, self.chip = name, chip
        self._dynamics, self._clusters = cache(chip.dynamics), cache(self._coupled_among)
        self._spam = cache(lambda patch: tuple(map(to_pauli, chip.spam(patch))))
        self._idle = cache(self._map_of_wait)

    @property
    def identity(self) -> Mapping[str, Any]:
        # Rounded, since the last digits of a scattered parameter may differ from machine to machine.
        numbers = [np.round(list(each.values()), 9).tolist() for each in vars(self.chip).values() if type(each) is dict]
        return {"source": self.name, "chip": hashlib.sha256(repr((numbers, self.chip.defects)).encode()).hexdigest()}

    def layout(self) -> Layout:
        return self.chip.layout

    def _play(self, circuit: QuantumCircuit, shots: int, rng: np.random.Generator) -> Array:
        before, waits, trains, after, measured = _read(circuit)
        bits: dict[int, Array] = {}
        for cluster in self._clusters(measured):
            state, povm = self._spam(cluster)
            state = _rotation(tuple(before[qubit] for qubit in cluster)) @ state
            if wait := waits[cluster[0]]:
                state = self._idle(cluster, wait, tuple(trains[qubit] for qubit in cluster)) @ state
            edges = (povm @ (_rotation(tuple(after[qubit] for qubit in cluster)) @ state)).cumsum()[:-1]
            outcomes = (rng.random(shots) >= edges[:, None]).sum(axis=0, dtype=np.uint8)
            bits |= {qubit: outcomes >> shift & 1 for shift, qubit in enumerate(reversed(cluster))}
        return np.packbits(np.array([bits[qubit] for qubit in measured]), axis=0).T

    def _map_of_wait(self, cluster: Patch, wait: float, trains: tuple[Train, ...]) -> Array:
        evolve, times = self._dynamics(cluster), np.array([wait])
        return evolve.under(PulseSequence("as played", trains), times)[0] if any(trains) else evolve(times)[0][0]

    def _coupled_among(self, measured: Patch) -> list[Patch]:
        """Split the measured qubits into connected clusters, in the order of each one's last bit."""
        graph, bit = nx.Graph(self.chip.layout.couplers), {qubit: bit for bit, qubit in enumerate(measured)}
        graph.add_nodes_from(measured)
        clusters = (
            tuple(sorted(each, key=bit.__getitem__)) for each in nx.connected_components(graph.subgraph(measured))
        )
        return sorted(clusters, key=lambda cluster: bit[cluster[-1]])


class _Played(NamedTuple):
    """This holds what a circuit does to each qubit."""

    before: dict[int, Rotations]
    waits: dict[int, float]
    """The waits are in µs."""
    trains: dict[int, Train]
    after: dict[int, Rotations]
    measured: Patch
    """The measured qubits stand in the order of the bits."""


def _read(circuit: QuantumCircuit) -> _Played:
    before: dict[int, Rotations] = defaultdict(tuple)
    after: dict[int, Rotations] = defaultdict(tuple)
    waits: dict[int, float] = defaultdict(float)
    pulses: dict[int, list[tuple[str, float]]] = defaultdict(list)
    numbers, measured = {wire: number for number, wire in enumerate(circuit.qubits)}, []
    for instruction in circuit.data:
        if (name := instruction.name) == "barrier":
            continue
        qubit = numbers[instruction.qubits[0]]
        if name == "r":
            (after if qubit in waits else before)[qubit] += (tuple(instruction.params),)
        elif name == "delay":
            # What was played since the last delay is a π pulse within the wait.
            pulses[qubit] += [(_AXIS_OF_PHASE[phase], waits[qubit]) for _, phase in after.pop(qubit, ())]
            waits[qubit] += instruction.params[0] / 1e3
        else:
            measured.append(qubit)
    trains = {q: tuple(Pulse(axis, moment / waits[q]) for axis, moment in own) for q, own in pulses.items()}
    return _Played(before, waits, trains, after, tuple(measured))


@cache
def _rotation(turns: tuple[Rotations, ...]) -> Array:
    """Return the PTM of each qubit's turns, side by side."""
    played = (reduce(lambda so_far, turn: RGate(*turn).to_matrix() @ so_far, own, np.eye(2)) for own in turns)
    return unitary_to_ptm(tensor(played))
