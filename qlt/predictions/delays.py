"""A Qiskit pass that fills a circuit's idle time with learned dynamics.

A coupling acts whether or not both of its qubits are in a ``delay``, so noise cannot be attached to each delay apart.
Instead every instruction gets a time, and all qubits evolve together from each of those times to the next.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set
from functools import lru_cache
from math import ceil, pi

from qiskit import QuantumCircuit
from qiskit.circuit import Bit, ControlFlowOp, Delay, Gate, Instruction, ParameterExpression
from qiskit.circuit.library import CPhaseGate
from qiskit.dagcircuit import DAGCircuit, DAGOpNode
from qiskit.transpiler import TransformationPass
from scipy.linalg import expm

from qlt.algebra.interop import kraus_instruction
from qlt.arrays import Array
from qlt.counts.table import SECONDS
from qlt.errors import QltError
from qlt.predictions.chip import ChipModel

Step = tuple[Instruction, Sequence[int]]
"""An instruction, and the circuit's qubits that it acts on."""
Idle = Callable[[float, int, Set[int]], Iterable[Step]]
"""What happens in a time, given the circuit's width and those of its qubits that it does anything to."""

_QISKIT_UNITS = {**SECONDS, "ps": 1e-12}
_PHASE_PER_STEP = 0.1
"""Radians of ZZ. A decay is then misplaced by half a step at most, which changes probabilities by less than 10⁻³."""


class IdleNoise(TransformationPass):
    """Gates take no time and start as soon as they can. A qubit that waits for another idles too."""

    def __init__(self, idle: Idle, time_unit: str, dt: float | None) -> None:
        super().__init__()
        self._idle, self._time_unit, self._dt = idle, time_unit, dt

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        timed, end = self._schedule(dag)
        used = {dag.find_bit(qubit).index for _, node in timed if node.name != "barrier" for qubit in node.qargs}
        noisy, now = dag.copy_empty_like(), 0.0
        for time, node in (*timed, (end, None)):
            if time > now:
                for instruction, qubits in self._idle(_rounded(time - now), dag.num_qubits(), used):
                    noisy.apply_operation_back(instruction, [dag.qubits[qubit] for qubit in qubits])
                now = time
            if node is not None:
                noisy.apply_operation_back(node.op, node.qargs, node.cargs)
        return noisy

    def _schedule(self, dag: DAGCircuit) -> tuple[list[tuple[float, DAGOpNode]], float]:
        """All but the delays, in the order of their times, and the time at which the circuit ends."""
        clocks: dict[Bit, float] = defaultdict(float)
        timed = []
        for node in dag.topological_op_nodes():
            wires = [wire for _, _, wire in dag.edges(node)]
            time = max((clocks[wire] for wire in wires), default=0.0)
            if isinstance(node.op, Delay):
                time = _rounded(time + self._duration(node.op))
            elif _hides_delay(node.op):
                raise QltError(f"the instruction {node.name} holds a delay: decompose or unroll it before this pass")
            else:
                timed.append((time, node))
            clocks.update(dict.fromkeys(wires, time))
        return sorted(timed, key=lambda each: each[0]), max(clocks.values(), default=0.0)

    def _duration(self, delay: Delay) -> float:
        length = delay.params[0]
        if delay.unit == "expr" or (isinstance(length, ParameterExpression) and length.parameters):
            raise QltError(f"a delay has the duration {length}: give it a value before this pass")
        if (seconds := _QISKIT_UNITS.get(delay.unit, self._dt)) is None:
            raise QltError("a delay is counted in dt: give it a unit such as unit='us', or give the pass dt in seconds")
        return float(length) * seconds / SECONDS[self._time_unit]


def _rounded(time: float) -> float:
    """So that sums of delays which should be equal are."""
    return float(f"{time:.12g}")


def _hides_delay(operation: object) -> bool:
    inner: Iterable[QuantumCircuit] = ()
    if isinstance(operation, ControlFlowOp):
        inner = operation.blocks
    elif isinstance(operation, Instruction) and not isinstance(operation, Gate) and operation.definition:
        inner = [operation.definition]
    return any(each.name == "delay" or _hides_delay(each.operation) for circuit in inner for each in circuit.data)


def joint_idle(generator: Array, on: Sequence[int]) -> Idle:
    """exp(L t), exactly, on these qubits of the circuit."""

    @lru_cache
    def channel(duration: float) -> Instruction:
        return kraus_instruction(expm(generator * duration))

    def idle(duration: float, width: int, used: Set[int]) -> Iterator[Step]:
        if max(on) >= width:
            raise QltError(f"the model acts on the circuit's qubits {list(on)}, but the circuit has only {width}")
        yield channel(duration), on

    return idle


def chip_idle(model: ChipModel, physical: Mapping[int, int]) -> Idle:
    """Each qubit's own channel in turn with the ZZ phases. ``physical`` gives the chip's qubit for the circuit's.

    A qubit that the circuit leaves alone rests in |0⟩, and is not simulated.
    """

    @lru_cache(maxsize=4096)
    def channel(qubit: int, duration: float) -> Instruction:
        return kraus_instruction(expm(model.generator([qubit]) * duration))

    def idle(duration: float, width: int, used: Set[int]) -> Iterator[Step]:
        if unknown := sorted(used - physical.keys()):
            raise QltError(f"the chip's model has nothing on the circuit's qubits {unknown}, only on {list(physical)}")
        places = {physical[place]: place for place in sorted(used)}
        couplings = model.couplings(list(places))
        steps = max(ceil(2 * pi * max(map(abs, couplings.values()), default=0) * duration / _PHASE_PER_STEP), 1)
        for step in range(steps + 1):
            length = duration / steps / (2 if step in (0, steps) else 1)
            yield from ((channel(qubit, length), [place]) for qubit, place in places.items())
            for pair, zeta in couplings.items() if step < steps else ():
                yield CPhaseGate(-2 * pi * zeta * duration / steps), [places[qubit] for qubit in pair]

    return idle
