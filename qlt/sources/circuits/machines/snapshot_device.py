"""IBM's fake backends, which are snapshots of real machines' calibrations, as simulated chips.

Aer cannot hold a whole chip, and spends minutes on a large machine's noise model even for one pair. So the circuits are
played here, exactly, with the noise that Aer derives from a snapshot.
"""

from collections import defaultdict
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Operator

from qlt.algebra.channels import unitary_to_ptm
from qlt.algebra.pauli import tensor
from qlt.arrays import Array
from qlt.device.model.dynamics import Dynamics
from qlt.device.model.terms import idle_values, usual_terms
from qlt.errors import QltError
from qlt.sources.chip.layout import Layout, Patch
from qlt.sources.circuits.machines.device import Batch
from qlt.sources.circuits.machines.qiskit_controls import controls_of, layout_of, uncalibrated_in
from qlt.sources.circuits.machines.shot_simulator import ShotSimulator

Step = tuple[str, Patch, tuple[float, ...]]
"""An instruction's name, physical qubits and parameters."""


class SnapshotDevice(ShotSimulator):
    """Qubits relax with their T1 and T2 in delays and gates. A gate's remaining error depolarizes. There is no ZZ."""

    def __init__(self, backend: Any) -> None:
        super().__init__()
        self.backend, self.controls = backend, controls_of(backend)
        self._target, self._properties = backend.target, backend.properties()
        self._channel, self._outcomes = cache(self._noisy_channel), cache(self._probabilities)

    @property
    def identity(self) -> Mapping[str, Any]:
        return {"source": "ibm (simulated)", "backend": self.backend.name}

    def layout(self) -> Layout | None:
        return layout_of(self.backend)

    def uncalibrated(self) -> set[int]:
        """Return the uncalibrated qubits, with those whose lifetimes the snapshot lacks."""
        lifetimes = enumerate(self._target.qubit_properties)
        return uncalibrated_in(self.backend) | {qubit for qubit, own in lifetimes if not (own.t1 and own.t2)}

    def prepare(self, batch: Batch) -> Batch:
        used = {qubit for circuit in batch.circuits[:1] for _, qubits, _ in _read(circuit)[0] for qubit in qubits}
        if unusable := used & self.uncalibrated():
            raise QltError(f"qubit {min(unusable)} is not calibrated in {self.backend.name}: choose other qubits")
        return batch

    def _play(self, circuit: QuantumCircuit, shots: int, rng: np.random.Generator) -> Array:
        steps, measured = _read(circuit)
        entangled = any(len(qubits) > 1 for _, qubits, _ in steps)
        own: dict[int, list[Step]] = defaultdict(list)
        for step in steps:
            own[step[1][0]].append(step)
        if not entangled:
            zeros = np.array([self._outcomes((qubit,), tuple(own[qubit]))[0] for qubit in measured])
            return np.packbits(rng.random((shots, len(measured))) >= zeros, axis=1)
        chances = self._outcomes(measured, tuple(step for step in steps if step[1][0] in measured))
        return (rng.choice(len(chances), (shots, 1), p=chances) << 8 - len(measured)).astype(np.uint8)

    def _probabilities(self, qubits: Patch, steps: tuple[Step, ...]) -> Array:
        """Return the state is held as the expectation values of all Pauli strings, with one axis for each qubit."""
        state = tensor([np.array([[1.0, 0, 0, 1]])] * len(qubits)).real.reshape((4,) * len(qubits))
        for step in steps:
            axes, front = [qubits.index(qubit) for qubit in step[1]], range(len(step[1]))
            moved = np.moveaxis(state, axes, front)
            state = np.moveaxis(
                (self._channel(step) @ moved.reshape(4 ** len(axes), -1)).reshape(moved.shape), front, axes
            )
        chances = (tensor(map(self._effects, qubits)).real @ state.ravel()).clip(min=0)
        return chances / chances.sum()

    def _noisy_channel(self, step: Step) -> Array:
        """Return the PTM, with the step's first qubit leftmost."""
        name, qubits, parameters = step
        if name == "delay":
            return self._relaxation(qubits[0], parameters[0] * (self._target.dt or 1e-9))
        gate = get_standard_gate_name_mapping()[name].base_class(*parameters)
        stated, size = self._target[name].get(qubits), 2 ** len(qubits)
        duration, error = (getattr(stated, key, None) or 0.0 for key in ("duration", "error"))
        noise = tensor(self._relaxation(qubit, duration) for qubit in qubits).real
        # The average infidelity is (d² − Tr R)/(d (d + 1)), and depolarizing scales all of R but its first row.
        kept = np.clip((size**2 - error * size * (size + 1) - 1) / (noise.trace() - 1), 0, 1)
        noise = noise * np.append(1, np.full(size**2 - 1, kept))
        return noise @ unitary_to_ptm(Operator(gate).reverse_qargs().data)

    def _relaxation(self, qubit: int, seconds: float) -> Array:
        own = self._target.qubit_properties[qubit]
        terms = usual_terms(1)
        return Dynamics.idling(terms, idle_values(terms, own.t1, min(own.t2, 2 * own.t1), 0, ())).maps([seconds])[0]

    def _effects(self, qubit: int) -> Array:
        """Return the chance of reading 0 and 1, as weights on the Pauli expectation values, (2, 4)."""
        stated = {name: value for name, (value, _) in self._properties.qubit_property(qubit).items()}
        up, down = (
            stated.get(name, stated.get("readout_error", 0)) for name in ("prob_meas1_prep0", "prob_meas0_prep1")
        )
        return np.array([[1 - up + down, 0, 0, 1 - up - down], [1 + up - down, 0, 0, up + down - 1]]) / 2


def _read(circuit: QuantumCircuit) -> tuple[list[Step], Patch]:
    """Return the gates and delays, and the measured qubits in the order of their bits."""
    numbers, steps, measured = {wire: number for number, wire in enumerate(circuit.qubits)}, [], []
    for instruction in circuit.data:
        if (name := instruction.name) == "measure":
            measured.append(numbers[instruction.qubits[0]])
        elif name != "barrier":
            steps.append((name, tuple(map(numbers.__getitem__, instruction.qubits)), tuple(instruction.params)))
    return steps, tuple(measured)
