"""The one circuit builder: every circuit of an experiment, in the order in which they run."""

import hashlib
from collections.abc import Iterable
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, CircuitInstruction, Delay, Measure

from qlt.arrays import Array
from qlt.counts.settings import BASES, PREPARATIONS, basis_labels, preparation_labels
from qlt.counts.table import require_size
from qlt.errors import QltError
from qlt.seeds import random_stream
from qlt.sources.base import Plan
from qlt.sources.circuits.design import CircuitDesign, realise_times
from qlt.sources.circuits.device import Controls
from qlt.sources.circuits.native import Placed, native_gates, read_qasm, rotation_gates
from qlt.sources.circuits.results import Label

MAX_INSTRUCTIONS = 100_000
REPETITION = "repetition"
"""The label of the barrier that ends each repetition of the studied circuit."""


class Experiment:
    """Each circuit is preparation, barrier, wait, barrier, change of basis, barrier and measurement.

    A circuit's qubit i is physical qubit i, and its bit i is read from ``design.qubits[i]``.
    """

    def __init__(self, design: CircuitDesign, plan: Plan, controls: Controls) -> None:
        self.design, self.plan, self.controls = design, plan, controls
        self.tick = (controls.granularity or design.granularity) if design.wait == "delay" else design.step
        require_size(len(design.qubits), len(plan.grid.times))
        self.times, self.centres, self._shift = realise_times(plan.grid, self.tick)
        require_size(len(design.qubits), len(self.times))
        self.order = self._shuffle()
        """(time index or −1 for calibration, preparation, basis) of each circuit, (N, 3)."""
        self.studied = self._read_studied_circuit()
        """The optional circuit in native gates, on positions in ``design.qubits``."""
        self._used = (*design.qubits, *([] if design.padded_qubit is None else [design.padded_qubit]))
        self._require_capable_device()
        self._empty = QuantumCircuit(max(self._used) + 1, len(design.qubits))
        self._barrier = self._place([(Barrier(len(self._used)), self._used)])
        self._preparations = self._rotation_layers(PREPARATIONS.values())
        self._bases = self._rotation_layers(BASES.values())
        self._waits = [*(self._wait(time) for time in self.times), []]

    def __len__(self) -> int:
        return len(self.order)

    def label(self, position: int) -> Label:
        time, preparation, basis = self.order[position]
        qubits = len(self.design.qubits)
        wait = None if time < 0 else float(self.times[time])
        return Label(wait, preparation_labels(qubits)[preparation], basis_labels(qubits)[basis])

    def name(self, position: int) -> str:
        """Tells the circuit from every other, in this experiment or another."""
        time, preparation, basis = self.label(position)
        return f"qlt_{self._digest}_{'spam' if time is None else time}_{preparation}_{basis}"

    def circuit(self, position: int) -> QuantumCircuit:
        time, preparation, basis = self.order[position]
        circuit = self._empty.copy_empty_like(self.name(position))
        circuit.metadata = {"name": circuit.name, **self.label(position)._asdict()}
        for instruction in (*self._preparations[preparation], *self._waits[time], *self._bases[basis]):
            circuit._append(instruction)
        for qubit, bit in zip(self.design.qubits, circuit.clbits, strict=True):
            circuit._append(CircuitInstruction(Measure(), [circuit.qubits[qubit]], [bit]))
        return circuit

    @cached_property
    def identity(self) -> dict[str, Any]:
        """Everything that decides what is measured, as plain values."""
        design, plan = self.design, self.plan
        studied = [(gate.name, [_rounded(value) for value in gate.params], qubits) for gate, qubits in self.studied]
        return {
            "qubits": design.qubits,
            "wait": design.wait,
            "step": None if design.wait == "delay" else float(design.step),
            "auxiliary": design.padded_qubit,
            "circuit": _sha256(repr(studied).encode()) if studied else None,
            "times": self.times.tolist(),
            "shots": None if plan.shots is None else int(plan.shots),
            "subset": None if plan.subset is None else int(plan.subset),
            "calibration": plan.calibration,
            "seed": int(plan.seed),
            "order": _sha256(self.order.astype("<i8").tobytes()),
        }

    @property
    def warnings(self) -> tuple[str, ...]:
        if self._shift <= 1e-9 * self.times.max():
            return ()
        return (
            f"the times were rounded to multiples of {self.tick:g} µs, by up to {self._shift:.3g} µs;"
            " the counts and all results use the rounded times",
        )

    @cached_property
    def _digest(self) -> str:
        return _sha256(repr(self.identity).encode())[:8]

    def _shuffle(self) -> Array:
        """Any drift of the device then falls on all times alike, and cannot pass for memory."""
        qubits = len(self.design.qubits)
        chosen = [self.plan.calibration_settings(qubits), *[self.plan.settings(qubits)] * len(self.times)]
        return random_stream(self.plan.seed, "order").permutation(np.argwhere(chosen) - [1, 0, 0])

    def _read_studied_circuit(self) -> list[Placed]:
        given = self.design.circuit
        if given is None:
            return []
        circuit = given if isinstance(given, QuantumCircuit) else read_qasm(Path(given).expanduser())
        if circuit.num_qubits > len(self.design.qubits):
            raise QltError(f"the circuit has {circuit.num_qubits} qubits, more than the measured {self.design.qubits}")
        placed = native_gates(circuit, self.controls.gates)
        if all(gate.name == "barrier" for gate, _ in placed):
            raise QltError("the circuit holds no gate")
        return placed

    def _require_capable_device(self) -> None:
        available = self.controls.qubits
        if available is not None and max(self._used) >= available:
            role = "qubits" if max(self._used) in self.design.qubits else "auxiliary"
            raise QltError(f"the backend has the qubits 0 to {available - 1}, but {role} asks for {max(self._used)}")
        if self.design.wait == "delay" and "delay" not in self.controls.gates:
            raise QltError("the backend has no delay instruction: use wait=padding")

    def _place(self, placed: Iterable[Placed]) -> list[CircuitInstruction]:
        return [CircuitInstruction(gate, [self._empty.qubits[qubit] for qubit in qubits]) for gate, qubits in placed]

    def _rotation(self, qubit: int, theta: float, phi: float) -> list[CircuitInstruction]:
        return self._place((gate, (qubit,)) for gate in rotation_gates(theta, phi, self.controls.gates))

    def _rotation_layers(self, angles: Iterable[tuple[float, float]]) -> list[list[CircuitInstruction]]:
        """One rotation on each measured qubit and a barrier, for every combination, in the order of the labels."""
        choices = [[self._rotation(qubit, *pair) for pair in angles] for qubit in self.design.qubits]
        return [[gate for part in (*layer, self._barrier) for gate in part] for layer in product(*choices)]

    def _wait(self, time: float) -> list[CircuitInstruction]:
        design = self.design
        studied = self._place((gate, tuple(design.qubits[i] for i in qubits)) for gate, qubits in self.studied)
        if design.wait == "circuit":
            return self._repeat(studied + self._place([(Barrier(len(self._used), REPETITION), self._used)]), time)
        before = studied + self._barrier if studied else []
        if design.padded_qubit is not None:
            return before + self._repeat(self._rotation(design.padded_qubit, np.pi, 0.0) + self._barrier, time)
        if time == 0:
            return before
        sample = self.controls.sample_time
        # QPY files forget a delay's unit and read it as dt, which IQM's adapter takes for 1 ns.
        delay = Delay(round(time / sample), "dt") if sample else Delay(float(f"{time * 1e3:.12g}"), "ns")
        return before + self._place((delay, (qubit,)) for qubit in design.qubits) + self._barrier

    def _repeat(self, step: list[CircuitInstruction], time: float) -> list[CircuitInstruction]:
        steps = round(time / self.design.step)
        if steps * len(step) > MAX_INSTRUCTIONS:
            raise QltError(
                f"a wait of {time:g} µs takes {steps} steps of {len(step)} instructions,"
                f" and the limit is {MAX_INSTRUCTIONS} instructions"
            )
        return step * steps


def _rounded(parameter: Any) -> Any:
    """Without the last digits and the sign of zero, which differ from machine to machine."""
    return (np.asarray(parameter, dtype=complex).round(9) + 0).tolist()


def _sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
