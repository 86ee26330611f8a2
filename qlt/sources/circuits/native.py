"""Gates as a device plays them.

Qiskit's transpiler is never called: it moves Z rotations through barriers and delays, which makes the four equatorial
preparations one physical state during the wait. Each gate is rewritten in place, and none is merged with another.
"""

import re
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit, qasm2, qasm3
from qiskit.circuit import Barrier, CircuitInstruction, Gate, Instruction
from qiskit.circuit.library import IGate, RGate, RZGate, SXGate, get_standard_gate_name_mapping
from qiskit.quantum_info import Operator
from qiskit.synthesis import OneQubitEulerDecomposer
from qiskit.utils.optionals import HAS_QASM3_IMPORT

from qlt.counts.reading.streams import read_text
from qlt.errors import QltError

Placed = tuple[Instruction, tuple[int, ...]]
"""An instruction, and the qubits that it acts on."""
Coupled = Callable[[str, tuple[int, ...]], bool]
"""Whether the device has the named two-qubit gate on these qubits, in this order."""

MAX_GATES = 10_000
MAX_QASM_BYTES = 1_000_000
_STANDARD_GATES = get_standard_gate_name_mapping()
_ENTANGLERS = ("cz", "cx", "ecr")


class UncoupledError(QltError):
    """A gate joins two qubits that the device does not."""


def rotation_gates(theta: float, phi: float, gates: Collection[str]) -> list[Instruction]:
    """Express r(θ, φ) in the device's ``gates``. Even θ = 0 takes a pulse's time, so that settings are timed alike."""
    if "r" in gates:
        return [RGate(theta, phi)]
    if not {"rz", "sx"} <= set(gates):
        raise QltError(f"the backend needs the gate r, or rz and sx, and has only {', '.join(sorted(gates))}")
    if theta == 0:
        return [IGate()] if "id" in gates else []
    theta, phi = abs(theta), phi + np.pi * (theta < 0)
    if np.isclose(theta, np.pi, rtol=0, atol=1e-12):
        pulses = [_STANDARD_GATES["x"]] if "x" in gates else [SXGate(), SXGate()]
    elif np.isclose(theta, np.pi / 2, rtol=0, atol=1e-12):
        pulses = [SXGate()]
    else:
        pulses = [RZGate(np.pi / 2), SXGate(), RZGate(theta + np.pi), SXGate(), RZGate(np.pi / 2)]
    # The two virtual rotations cancel, so they set the pulse's phase and leave the frame as it was.
    return [RZGate(-phi), *pulses, RZGate(phi)] if phi else pulses


def assembled(
    empty: QuantumCircuit, instructions: Iterable[CircuitInstruction], name: str | None = None
) -> QuantumCircuit:
    """Build a circuit on the registers of ``empty``, in a third of the time that ``append`` takes."""
    circuit = QuantumCircuit.from_instructions(instructions, qubits=empty.qubits, clbits=empty.clbits, name=name)
    circuit.add_register(*empty.qregs, *empty.cregs)
    return circuit


def native_gates(circuit: QuantumCircuit, gates: Collection[str], coupled: Coupled = lambda *_: True) -> list[Placed]:
    """Return the same unitary in the device's ``gates``, on the circuit's own qubit indices."""
    placed: list[Placed] = []
    for gate in _Rewriter(gates, coupled).expand(circuit, tuple(range(circuit.num_qubits))):
        placed.append(gate)
        if len(placed) > MAX_GATES:
            raise QltError(f"the circuit expands to more than {MAX_GATES} native gates")
    return placed


@dataclass(frozen=True)
class _Rewriter:
    gates: Collection[str]
    coupled: Coupled

    def expand(self, circuit: QuantumCircuit, qubits: tuple[int, ...]) -> Iterator[Placed]:
        for instruction in circuit.data:
            targets = tuple(qubits[circuit.find_bit(qubit).index] for qubit in instruction.qubits)
            yield from self._rewrite(instruction.operation, targets)

    def _rewrite(self, gate: Instruction, qubits: tuple[int, ...]) -> Iterator[Placed]:
        if gate.name == "barrier":
            yield Barrier(len(qubits)), qubits
        elif not isinstance(gate, Gate) or gate.is_parameterized():
            raise QltError(f"the circuit may hold only gates with fixed angles, and barriers; it has {gate.name}")
        elif gate.name != "id" and self._has(gate.name, qubits):
            yield gate, qubits
        elif gate.name in ("cx", "cz") and set(_ENTANGLERS) & set(self.gates):
            yield from self._cx(qubits) if gate.name == "cx" else self._cz(qubits)
        elif len(qubits) == 1 and gate.name in _STANDARD_GATES:
            angles = [step.params for step in OneQubitEulerDecomposer("RR")(Operator(gate).data)] or [(0.0, 0.0)]
            for theta, phi in angles:
                yield from self._rotation(theta, phi, qubits[0])
        elif gate.definition is None:
            known = ", ".join(sorted(self.gates))
            raise QltError(f"the gate {gate.name} cannot be made from the backend's gates: {known}")
        else:
            yield from self.expand(gate.definition, qubits)

    def _cx(self, pair: tuple[int, ...]) -> Iterator[Placed]:
        if self._has("cx", pair):
            yield _STANDARD_GATES["cx"], pair
        elif self._has("ecr", pair):
            yield from self._rotation(np.pi, 3 * np.pi / 4, pair[0])
            yield from self._rotation(np.pi / 2, 0.0, pair[1])
            yield _STANDARD_GATES["ecr"], pair
        else:
            yield from self._rotation(-np.pi / 2, np.pi / 2, pair[1])
            yield from self._cz(pair)
            yield from self._rotation(np.pi / 2, np.pi / 2, pair[1])

    def _cz(self, qubits: tuple[int, ...]) -> Iterator[Placed]:
        """CZ is symmetric, so it takes the coupler in whichever direction the device offers."""
        offered = [(name, pair) for name in _ENTANGLERS for pair in (qubits, qubits[::-1]) if self._has(name, pair)]
        if not offered:
            raise UncoupledError("the circuit has a two-qubit gate on qubits that the backend does not couple")
        name, pair = offered[0]
        if name == "cz":
            yield _STANDARD_GATES["cz"], pair
        else:
            yield from self._rotation(np.pi / 2, np.pi / 2, pair[1])
            yield from self._cx(pair)
            yield from self._rotation(-np.pi / 2, np.pi / 2, pair[1])

    def _rotation(self, theta: float, phi: float, qubit: int) -> Iterator[Placed]:
        return ((pulse, (qubit,)) for pulse in rotation_gates(theta, phi, self.gates))

    def _has(self, name: str, qubits: tuple[int, ...]) -> bool:
        return name in self.gates and (len(qubits) != 2 or self.coupled(name, qubits))


def read_qasm(path: Path) -> QuantumCircuit:
    """Read an OpenQASM 2 or 3 file."""
    try:
        if path.stat().st_size > MAX_QASM_BYTES:
            raise QltError(f"it is larger than {MAX_QASM_BYTES} bytes")
        text = read_text(path)
    except (OSError, QltError) as error:
        raise QltError(f"the circuit {path} cannot be read: {getattr(error, 'strerror', error)}") from None
    version_3 = re.search(r"^\s*OPENQASM\s+3", text, re.MULTILINE) is not None
    try:
        if version_3:
            with warnings.catch_warnings(action="ignore"):
                return qasm3.loads(text) if HAS_QASM3_IMPORT else qasm3.loads_experimental(text)
        return qasm2.loads(text, include_path=[path.parent], custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # The parsers are written in Rust, whose panics are no Exception.
        hint = "; all of OpenQASM 3 needs `pip install qiskit-qasm3-import`" * (version_3 and not HAS_QASM3_IMPORT)
        raise QltError(f"the circuit {path} cannot be read as OpenQASM: {str(error)[:200]}{hint}") from None
