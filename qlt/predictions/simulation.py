"""A circuit run in Aer with the device's memory.

What is Markovian becomes channels between the instructions, and each defect a further qubit. Slow noise and dispersive
systems only shift a qubit's frequency, so each shot draws a history of them, and gets its phases as Z rotations.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np
from qiskit import QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Gate, Parameter
from qiskit.converters import circuit_to_dag
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator
from qiskit.result import Counts
from qiskit_aer import AerSimulator
from qiskit_aer.noise import depolarizing_error, pauli_error
from scipy.stats import qmc

from qlt.arrays import Array
from qlt.device.model.dynamics import Dynamics
from qlt.errors import QltError
from qlt.predictions.delays import coupled_idle, interleaved, joint_idle
from qlt.predictions.timeline import Clock, Event, used_wires
from qlt.predictions.trajectories import Stretches
from qlt.seeds import random_stream

_MOST_QUBITS = 13
"""The density matrix of so many qubits takes 1 GB."""
_FEW_DIMENSIONS, _HISTORIES, _MOST_HISTORIES = 8, 1024, 16384
"""In so few dimensions, that many quasi-random histories average to about 10⁻³. In more, each shot needs its own."""
_KEEPS, _FLIPS, _MIXES = range(3)


@dataclass(frozen=True, eq=False)
class Block:
    """A block holds dynamics, and the wires of its qubits."""

    dynamics: Dynamics
    wires: Sequence[int]


def events_of(circuit: QuantumCircuit, clock: Clock) -> list[Event]:
    if circuit.parameters:
        raise QltError(f"the circuit's parameter {circuit.parameters[0].name} has no value: assign one first")
    events = clock.events(circuit_to_dag(circuit))
    if not circuit.num_clbits or not any(each.node.cargs for each in events):
        raise QltError("the circuit measures nothing, so it has no counts: end it with measure_all()")
    return events


def simulated_counts(
    circuit: QuantumCircuit,
    events: list[Event],
    blocks: Sequence[Block],
    couplings: Mapping[tuple[int, int], float],
    shots: int,
    seed: int,
    pulse_error: float,
) -> Counts:
    """Simulate a circuit's counts. ``couplings`` holds h of h Z ⊗ Z between wires of different blocks."""
    rng, modelled = random_stream(seed, "simulation"), {wire for block in blocks for wire in block.wires}
    defects = sum(len(block.dynamics.polarization) for block in blocks)
    if (width := len(used_wires(events) | modelled) + defects) > _MOST_QUBITS:
        raise QltError(f"a density matrix holds at most {_MOST_QUBITS} qubits and defects, and this needs {width}")
    actions = {id(each): _action(each) for each in events}
    remembering = {
        wire: (block.dynamics.environment, qubit)
        for block in blocks
        for qubit, wire in enumerate(block.wires)
        if block.dynamics.environment.acts_on(qubit)
    }
    stretches = {wire: _stretches([each for each in events if wire in each.wires], actions) for wire in remembering}
    angles = {wire: [Parameter(f"phase_{wire}_{k}") for k in range(len(own.signs))] for wire, own in stretches.items()}
    noisy = _noisy(circuit, events, blocks, couplings, actions, angles, pulse_error)

    dimensions = [own.dimension(*remembering[wire]) if angles[wire] else 0 for wire, own in stretches.items()]
    uniform = _uniform(sum(dimensions), shots, rng)
    values: dict[Parameter, list[float]] = {}
    for (wire, own), share in zip(
        stretches.items(), np.split(uniform, np.cumsum(dimensions, dtype=int), axis=1), strict=False
    ):
        if angles[wire]:
            values |= dict(zip(angles[wire], own.phases(*remembering[wire], share, rng).T.tolist(), strict=True))
    return _run(noisy, values, len(uniform), shots, rng)


def _action(event: Event) -> int:
    """Return what the instruction does to the phase between |0⟩ and |1⟩ of its qubits."""
    if event.idles or event.node.name == "measure":
        return _KEEPS
    if not isinstance(event.node.op, Gate) or len(event.wires) > 2:
        return _MIXES
    try:
        sizes = abs(Operator(event.node.op).data)
    except QiskitError:
        return _MIXES
    if np.allclose(sizes, np.eye(len(sizes))):
        return _KEEPS
    return _FLIPS if len(sizes) == 2 and np.allclose(sizes[::-1], np.eye(2)) else _MIXES


def _stretches(events: list[Event], actions: Mapping[int, int]) -> Stretches:
    """Cut one wire's events into stretches."""
    turns = [each for each in events if actions[id(each)] != _KEEPS]
    rows, signs = [], np.zeros(len(turns))
    for piece, event in enumerate(turns):
        signs[piece] = 1
        if actions[id(event)] == _MIXES:
            rows.append(signs)
        signs = -signs * (actions[id(event)] == _FLIPS)
    return Stretches(np.array([0, *(each.time for each in turns)]), np.reshape(rows, (len(rows), len(turns))))


def _noisy(
    circuit: QuantumCircuit,
    events: list[Event],
    blocks: Sequence[Block],
    couplings: Mapping[tuple[int, int], float],
    actions: Mapping[int, int],
    angles: Mapping[int, list[Parameter]],
    pulse_error: float,
) -> QuantumCircuit:
    noisy, spare, idles = circuit.copy_empty_like(), count(circuit.num_qubits), []
    for block in blocks:
        defects = [next(spare) for _ in block.dynamics.polarization]
        noisy.add_bits(list(QuantumRegister(len(defects))) if defects else [])
        for wire, z in zip(defects, block.dynamics.polarization, strict=True):
            noisy.append(pauli_error([("I", (1 + z) / 2), ("X", (1 - z) / 2)]), [wire])
        idles.append(joint_idle(block.dynamics.generator, [*block.wires, *defects]))
    idle = idles[0] if len(idles) == 1 else coupled_idle(idles, couplings)
    coming = {wire: iter(own) for wire, own in angles.items()}
    for step in interleaved(events, idle, set(range(circuit.num_qubits))):
        if not isinstance(step, Event):
            noisy.append(*step, copy=False)
            continue
        for wire in (wire for wire in step.wires if wire in coming and actions[id(step)] == _MIXES):
            noisy.rz(next(coming[wire]), wire)
        noisy.append(step.node.op, step.node.qargs, step.node.cargs)
        if pulse_error and actions[id(step)] == _FLIPS:
            noisy.append(depolarizing_error(4 / 3 * pulse_error, 1).to_quantumchannel().to_instruction(), step.wires)
    return noisy


def _uniform(dimension: int, shots: int, rng: np.random.Generator) -> Array:
    """Draw uniform numbers for each history, (histories, dimension)."""
    if not dimension:
        return np.zeros((1, 0))
    most = _HISTORIES if dimension <= _FEW_DIMENSIONS else _MOST_HISTORIES
    points = qmc.Sobol(dimension, rng=rng).random_base2(int(np.ceil(np.log2(min(shots, most)))))
    return points.clip(1e-12, 1 - 1e-12)


def _run(
    circuit: QuantumCircuit,
    values: Mapping[Parameter, list[float]],
    histories: int,
    shots: int,
    rng: np.random.Generator,
) -> Counts:
    simulator = AerSimulator(method="density_matrix", fusion_enable=False)
    options = {"shots": -(-shots // histories), "seed_simulator": int(rng.integers(2**31))}
    try:
        if set(_names(circuit)) - {"barrier", *simulator.operation_names}:
            circuit = transpile(circuit, simulator, optimization_level=0)
        result = simulator.run(circuit, parameter_binds=[values] if values else None, **options).result()
        total = sum((Counter(result.get_counts(index)) for index in range(histories)), Counter())
    except QiskitError as error:
        raise QltError(f"Aer cannot run this circuit: {error}") from error
    outcomes = sorted(total)
    excess = rng.multivariate_hypergeometric([total[each] for each in outcomes], total.total() - shots)
    kept = {outcome: total[outcome] - int(fewer) for outcome, fewer in zip(outcomes, excess, strict=True)}
    return Counts({outcome: number for outcome, number in kept.items() if number})


def _names(circuit: QuantumCircuit) -> Iterator[str]:
    for each in circuit.data:
        yield each.name
        for block in getattr(each.operation, "blocks", ()):
            yield from _names(block)
