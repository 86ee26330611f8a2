"""When each instruction of a Qiskit circuit acts, in the time unit of the counts."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Set
from dataclasses import dataclass
from typing import NamedTuple

from qiskit import QuantumCircuit
from qiskit.circuit import Bit, ControlFlowOp, Delay, Gate, Instruction, ParameterExpression
from qiskit.dagcircuit import DAGCircuit, DAGOpNode
from qiskit.transpiler import Target

from qlt.counts.table import SECONDS
from qlt.errors import QltError
from qlt.notices import Notice
from qlt.wording import some_names

_QISKIT_UNITS = {**SECONDS, "ps": 1e-12}
_TYPICAL_GATE = 50e-9
"""A gate typically takes so many seconds."""
_NOTABLE = 0.05
"""The share of a circuit's time that its gates may take without a warning that they are taken to take none."""
_VIRTUAL = {"rz", "z", "s", "sdg", "t", "tdg", "p"}


class Event(NamedTuple):
    time: float
    """A gate acts at its centre, and anything else at its start."""
    start: float
    end: float
    node: DAGOpNode
    wires: tuple[int, ...]

    @property
    def idles(self) -> bool:
        return self.node.name in ("delay", "barrier")


@dataclass(frozen=True, eq=False)
class Clock:
    time_unit: str
    dt: float | None = None
    """One sample lasts so many seconds."""
    target: Target | None = None
    """The target gives the gates their durations. Without it they take no time."""

    def events(self, dag: DAGCircuit) -> list[Event]:
        """List the circuit's events in the order of their times. Each starts as soon as it can."""
        clocks: dict[Bit, float] = defaultdict(float)
        events = []
        for node in dag.topological_op_nodes():
            if _hides_delay(node.op):
                raise QltError(f"the instruction {node.name} holds a delay: decompose or unroll it before this pass")
            bits, wires = [bit for _, _, bit in dag.edges(node)], tuple(dag.find_bit(q).index for q in node.qargs)
            start = max((clocks[bit] for bit in bits), default=0.0)
            end = rounded(start + self._seconds(node.op, wires) / SECONDS[self.time_unit])
            time = rounded((start + end) / 2) if isinstance(node.op, Gate) else start
            events.append(Event(time, start, end, node, wires))
            clocks.update(dict.fromkeys(bits, end))
        return sorted(events, key=lambda each: each.time)

    def _seconds(self, operation: Instruction, wires: tuple[int, ...]) -> float:
        if not isinstance(operation, Delay):
            return self._stated(operation.name, wires) or 0.0
        length = operation.params[0]
        if operation.unit == "expr" or (isinstance(length, ParameterExpression) and length.parameters):
            raise QltError(f"a delay has the duration {length}: give it a value before this pass")
        if (seconds := _QISKIT_UNITS.get(operation.unit, self.dt)) is None:
            raise QltError("a delay is counted in dt: give it a unit such as unit='us', or give target= or dt=")
        return float(length) * seconds

    def _stated(self, name: str, wires: tuple[int, ...]) -> float | None:
        by_wires = self.target.get(name) or {} if self.target is not None else {}
        return getattr(by_wires.get(wires) or by_wires.get(None), "duration", None)

    def warnings(self, events: list[Event], wires: Set[int]) -> Iterator[str]:
        """Warn if gates without a duration would have added much to the time of those wires."""
        untimed = [
            each
            for each in events
            if isinstance(each.node.op, Gate)
            and each.node.name not in _VIRTUAL
            and self._stated(each.node.name, each.wires) is None
        ]
        gates = Counter(wire for each in untimed for wire in each.wires)
        most = max((gates[wire] for wire in wires), default=0)
        if most * _TYPICAL_GATE > _NOTABLE * SECONDS[self.time_unit] * end_of(events) > 0:
            names = some_names(sorted({each.node.name for each in untimed}))
            remedy = "give target= for their durations" if self.target is None else "transpile for the target first"
            yield Notice(
                "untimed_gates", f"The gates {names} take no time here, though one qubit has {most} of them: {remedy}."
            )


def used_wires(events: Iterable[Event]) -> set[int]:
    return {wire for each in events if not each.idles for wire in each.wires}


def end_of(events: list[Event]) -> float:
    """After its last measurements nothing that a circuit's qubits do can be seen."""
    last = {wire: each for each in events if not each.idles for wire in each.wires}.values()
    if last and all(each.node.name == "measure" for each in last):
        return max(each.time for each in last)
    return max((each.end for each in events), default=0.0)


def rounded(time: float) -> float:
    """Round a time, so that sums of delays which should be equal are."""
    return float(f"{time:.12g}")


def _hides_delay(operation: object) -> bool:
    inner: Iterable[QuantumCircuit] = ()
    if isinstance(operation, ControlFlowOp):
        inner = operation.blocks
    elif isinstance(operation, Instruction) and not isinstance(operation, Gate) and operation.definition:
        inner = [operation.definition]
    return any(each.name == "delay" or _hides_delay(each.operation) for circuit in inner for each in circuit.data)
