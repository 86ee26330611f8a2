"""Native circuits on a simulated chip, through qiskit-aer."""

from collections import defaultdict
from collections.abc import Container, Iterator, Mapping
from dataclasses import asdict
from functools import cache
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Qubit
from qiskit.quantum_info import Operator
from qiskit_aer import AerSimulator
from qiskit_aer.library import SetDensityMatrix
from qiskit_aer.noise import NoiseModel

from qlt.algebra.interop import kraus_instruction
from qlt.arrays import Array
from qlt.sources.base import Truth
from qlt.sources.circuits.builder import REPETITION, Experiment
from qlt.sources.circuits.design import CircuitDesign
from qlt.sources.circuits.jobs.results import outcome_counts
from qlt.sources.circuits.machines.chip import Chip
from qlt.sources.circuits.machines.device import Batch, Controls, Device, JobFailedError
from qlt.sources.circuits.native import assembled

_DIGITS = 10
"""A moment in µs keeps so many digits: without floating-point noise, equal stretches share their Kraus map."""


class AerDevice(Device):
    """Aer's own delay is noiseless, so each stretch of idle time becomes the Kraus map exp(L t) of the chip."""

    local = True

    def __init__(self, name: str, chip: Chip, design: CircuitDesign, qubits: int | None = None) -> None:
        self.name, self.chip, self.design, self.controls = (
            name,
            chip,
            design,
            Controls(qubits=qubits, instant_pulses=True),
        )
        noise = NoiseModel()
        for qubit, error in enumerate(chip.readout_error):
            noise.add_readout_error([[1 - error, error], [error, 1 - error]], [qubit])
        # Noisy statevector runs correlate the counts of neighbouring circuits.
        self._simulator = AerSimulator(method="density_matrix", noise_model=noise, max_parallel_threads=1)
        self._empty = QuantumCircuit(chip.size, len(design.qubits))
        start = np.ascontiguousarray(Operator(chip.initial_state).reverse_qargs().data)
        self._start = CircuitInstruction(SetDensityMatrix(start), self._empty.qubits)
        self._idle = cache(self._idle_instruction)
        self._results: dict[str, Any] = {}

    @property
    def identity(self) -> Mapping[str, Any]:
        return {"source": self.name, **asdict(self.chip), "spectator_zz": self.chip.spectator_zz or 0.0}

    def submit(self, request: Batch) -> str:
        circuits = [self._with_noise(circuit) for circuit in request.circuits]
        job_id = f"simulated-{request.seed}"
        self._results[job_id] = self._simulator.run(circuits, shots=request.shots, seed_simulator=request.seed).result()
        return job_id

    def finished(self, job_id: str) -> bool:
        return True

    def fetch(self, job_id: str, qubits: int) -> Array:
        result = self._results.pop(job_id)
        if not result.success:
            raise JobFailedError(result.status)
        return np.array([outcome_counts(circuit.data.counts, qubits) for circuit in result.results])

    def _with_noise(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Copy the instructions onto the chip's qubits. Of a pulse on the auxiliary qubit only its duration is left."""
        noisy, now = [self._start], 0.0
        places = {circuit.qubits[qubit]: self._empty.qubits[index] for index, qubit in enumerate(self.design.qubits)}
        for moment, instruction in sorted(self._timed(circuit, places), key=lambda pair: pair[0]):
            if moment > now:
                noisy.append(self._idle(round(moment - now, _DIGITS)))
                now = moment
            noisy.append(instruction.replace(qubits=[places[qubit] for qubit in instruction.qubits]))
        return assembled(self._empty, noisy)

    def _timed(self, circuit: QuantumCircuit, measured: Container[Qubit]) -> Iterator[tuple[float, CircuitInstruction]]:
        """Return the gates and measurements, each with its moment.

        Between two barriers every qubit keeps its own time.
        """
        barrier = 0.0
        since: dict[Qubit, float] = defaultdict(float)
        for instruction in circuit.data:
            qubit = instruction.qubits[0]
            if instruction.name == "barrier":
                barrier += max(since.values(), default=0.0) + self.design.step * (instruction.label == REPETITION)
                since.clear()
            elif instruction.name == "delay":
                since[qubit] += instruction.params[0] / 1e3
            elif qubit not in measured:
                since[qubit] += self.design.step
            elif instruction.name != "r" or instruction.params[0] != 0:
                yield round(barrier + since[qubit], _DIGITS), instruction

    def _idle_instruction(self, duration: float) -> CircuitInstruction:
        return CircuitInstruction(kraus_instruction(self.chip.idle(duration)), self._empty.qubits)


def chip_truth(chip: Chip, experiment: Experiment) -> Truth:
    design = experiment.design
    studied = QuantumCircuit(len(design.qubits))
    for gate, qubits in experiment.studied:
        studied.append(gate, qubits)
    unitary = Operator(studied).reverse_qargs().data
    return chip.truth(experiment.times, unitary, design.step if design.wait == "circuit" else None)
