"""A Qiskit pass that fills a circuit's idle time with learned dynamics.

A coupling acts whether or not both of its qubits are in a ``delay``, so noise cannot be attached to each delay apart.
Instead every instruction gets a time, and all qubits evolve together from each of those times to the next.
"""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set
from functools import lru_cache
from math import ceil

from qiskit.circuit import Instruction
from qiskit.circuit.library import RZZGate
from qiskit.dagcircuit import DAGCircuit
from scipy.linalg import expm

from qlt.algebra.interop import kraus_instruction
from qlt.arrays import Array
from qlt.notices import Notice
from qlt.predictions.placement import ChipPlacement, LayoutAwarePass, Placement
from qlt.predictions.timeline import Clock, Event, end_of, rounded, used_wires

Step = tuple[Instruction, Sequence[int]]
"""An instruction, and the circuit's wires that it acts on."""
Idle = Callable[[float], Iterable[Step]]
"""What happens in a time."""

_PHASE_PER_STEP = 0.1
"""A step turns ZZ by so many radians.

A decay is misplaced by half a step at most, which changes probabilities by under 10⁻³.
"""


class IdleNoise(LayoutAwarePass):
    """Instructions start as soon as they can. A qubit that waits for another idles too, and so does one in a gate."""

    def __init__(self, idle_on: Callable[[Mapping[int, int]], Idle], placement: Placement, clock: Clock) -> None:
        super().__init__()
        self._idle_on, self._placement, self._clock = idle_on, placement, clock

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        events = self._clock.events(dag)
        places = self._placement(dag.num_qubits(), self.layout, used_wires(events))
        for warning in timing_doubts(self._clock, events, places.keys()):
            warnings.warn(warning, stacklevel=2)
        # A chip's other qubits rest in |0⟩ and are not simulated, so they need no delay either.
        replaced = set(range(dag.num_qubits())) if isinstance(self._placement, ChipPlacement) else places.keys()
        noisy = dag.copy_empty_like()
        for step in interleaved(events, self._idle_on(places), replaced):
            if isinstance(step, Event):
                noisy.apply_operation_back(step.node.op, step.node.qargs, step.node.cargs)
            else:
                noisy.apply_operation_back(step[0], [dag.qubits[wire] for wire in step[1]])
        self.property_set.pop("node_start_time", None)  # A schedule names nodes that are gone, and channels have none.
        return noisy


def interleaved(events: list[Event], idle: Idle, replaced: Set[int]) -> Iterator[Event | Step]:
    """Merge the events, less the delays of the ``replaced`` wires, with what happens between them."""
    now, end = 0.0, end_of(events)
    for event in (*(each for each in events if not (each.node.name == "delay" and each.wires[0] in replaced)), None):
        if (time := min(event.time, end) if event else end) > now and not (event and event.node.name == "delay"):
            yield from idle(rounded(time - now))
            now = time
        if event:
            yield event


def timing_doubts(clock: Clock, events: list[Event], modelled: Set[int]) -> Iterator[str]:
    yield from clock.warnings(events, modelled)
    delayed, used = {each.wires[0] for each in events if each.node.name == "delay"}, used_wires(events)
    if unknown := sorted(delayed & used - modelled):
        yield (
            Notice(
                "unmodelled_qubits",
                f"The model has nothing on the circuit's qubits {unknown}, so their delays stay, without noise. It acts"
                f" on {list(modelled)}, and qubits= moves it.",
            )
        )


def joint_idle(generator: Array, on: Sequence[int]) -> Idle:
    """Return exp(L t), exactly, on these wires."""

    @lru_cache(maxsize=1024)
    def idle(duration: float) -> list[Step]:
        return [(kraus_instruction(expm(generator * duration)), on)]

    return idle


def coupled_idle(singles: Sequence[Idle], couplings: Mapping[tuple[int, int], float]) -> Idle:
    """Return each qubit's own channel in turn with the phases of h Z ⊗ Z, whose h is given for pairs of wires."""

    def idle(duration: float) -> Iterator[Step]:
        steps = max(ceil(4 * max(map(abs, couplings.values()), default=0) * duration / _PHASE_PER_STEP), 1)
        for step in range(steps + 1):
            for single in singles:
                yield from single(duration / steps / (2 if step in (0, steps) else 1))
            for pair, size in couplings.items() if step < steps else ():
                yield RZZGate(2 * size * duration / steps), pair

    return idle
