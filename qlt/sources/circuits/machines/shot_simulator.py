"""What the devices share that play circuits in this process, shot by shot."""

from abc import abstractmethod

import numpy as np
from qiskit import QuantumCircuit

from qlt.arrays import Array
from qlt.sources.circuits.machines.device import Batch, Device


class ShotSimulator(Device):
    local = True

    def __init__(self) -> None:
        self._shots: dict[str, list[Array]] = {}

    @abstractmethod
    def _play(self, circuit: QuantumCircuit, shots: int, rng: np.random.Generator) -> Array:
        """Return the circuit's entry of ``fetch_shots``."""

    def submit(self, request: Batch) -> str:
        job_id, rng = f"simulated-{request.seed}", np.random.default_rng(request.seed)
        self._shots[job_id] = [self._play(circuit, request.shots, rng) for circuit in request.circuits]
        return job_id

    def finished(self, job_id: str) -> bool:
        return True

    def fetch(self, job_id: str, qubits: int) -> Array:
        outcomes = (packed[:, 0] >> 8 - qubits for packed in self.fetch_shots(job_id, qubits))
        return np.array([np.bincount(shots, minlength=2**qubits) for shots in outcomes])

    def fetch_shots(self, job_id: str, qubits: int) -> list[Array]:
        return self._shots.pop(job_id)
