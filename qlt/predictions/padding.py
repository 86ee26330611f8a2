"""A Qiskit pass that plays, in each idle window of a scheduled circuit, the pulses that the device's model favours."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
from qiskit.circuit import Delay, Gate, Instruction
from qiskit.circuit.library import RGate, RZGate, XGate, YGate
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import Target
from qiskit.transpiler.passes import ALAPScheduleAnalysis, PadDelay

from qlt.counts.sequences import AXES, FREE, PulseSequence
from qlt.counts.table import SECONDS
from qlt.errors import QltError
from qlt.notices import Notice
from qlt.predictions.infidelity import with_pulse_error
from qlt.predictions.placement import LayoutAwarePass, Placement
from qlt.predictions.register import Register
from qlt.predictions.staggering import Candidates, candidates_for, cheapest, coupling_costs
from qlt.predictions.timeline import Clock, Event, used_wires
from qlt.progress import progress_bar
from qlt.threads import one_thread

DEFAULT_PULSE_ERROR = 1e-4


class LearnedDecoupling(LayoutAwarePass):
    """This pass schedules as late as possible, which leaves a circuit whose idle time is already padded as it is.

    Windows are chosen together, so that the pulses of coupled qubits are staggered wherever their windows overlap.
    """

    def __init__(
        self,
        register_on: Callable[[Mapping[int, int]], Register],
        placement: Placement,
        time_unit: str,
        target: Target,
        pulse_error: float | None,
    ) -> None:
        super().__init__()
        if target.dt is None:
            raise QltError("the target has no dt, so its circuits cannot be scheduled")
        self._register_on, self._placement, self._target, self._pulse_error = (
            register_on,
            placement,
            target,
            pulse_error,
        )
        self._clock, self._tick = Clock(time_unit, target.dt, target), target.dt / SECONDS[time_unit]
        self.requires = [ALAPScheduleAnalysis(target=target), PadDelay(target=target)]

    @one_thread
    def run(self, dag: DAGCircuit) -> DAGCircuit:
        events = self._clock.events(dag)
        places = self._placement(dag.num_qubits(), self.layout, used_wires(events))
        if unknown := sorted(used_wires(events) - places.keys()):
            warnings.warn(
                Notice(
                    "unmodelled_qubits",
                    f"The model has nothing on the circuit's qubits {unknown}, so they get no pulses.",
                ),
                stacklevel=2,
            )
        labels = self._choose(events, list(places), self._register_on(places))
        padded, starts = dag.copy_empty_like(), {}
        for event in events:
            start, steps = round(event.start / self._tick), [(event.node.op, 0)]
            if (label := labels.get(id(event), FREE)) != FREE:
                steps = list(self._played(label, event.wires[0], start, round(event.end / self._tick)))
                unitary = np.linalg.multi_dot([op.to_matrix() for op, _ in steps[::-1] if isinstance(op, Gate)])
                padded.global_phase -= np.angle(unitary[0, 0])
            for operation, length in steps:
                starts[padded.apply_operation_back(operation, event.node.qargs, event.node.cargs)] = start
                start += length
        self.property_set["node_start_time"] = starts
        return padded

    def _choose(self, events: list[Event], wires: list[int], register: Register) -> dict[int, str]:
        """Choose a label for the ``id`` of each delay."""
        coupled = {place for pair, size in register.couplings.items() if size for place in pair}

        @cache
        def candidates(place: int, ticks: int) -> Candidates:
            wire = wires[place]
            # Half a step of the alignment more keeps neighbouring pulses apart when their starts are rounded.
            length = (self._length(wire) + self._target.pulse_alignment / 2) * self._tick
            dynamics = replace(
                with_pulse_error(register.qubits[place].first(1), self._error(wire))[0], pulse_length=length
            )
            return candidates_for(dynamics, ticks * self._tick, place in coupled, identity=True)

        windows: list[Event] = []
        waits: list[Candidates] = []
        by_place: list[list[int]] = [[] for _ in wires]
        with progress_bar("weighing pulses", len(wires)) as bar:
            for place, wire in enumerate(wires):
                for event, resting in _windows(events, wire):
                    duration, idle = event.end - event.start, resting or self._gates(wire, "X") is None
                    own = (
                        Candidates([FREE], np.zeros(1), 0, duration)
                        if idle
                        else candidates(place, round(duration / self._tick))
                    )
                    by_place[place].append(len(waits))
                    windows.append(event)
                    waits.append(replace(own, start=event.start))
                bar.update()
        costs = {
            (a, b): coupling_costs(size, waits[a], waits[b])
            for (first, second), size in register.couplings.items()
            for a, b in product(by_place[first], by_place[second])
            if size and windows[a].start < windows[b].end and windows[b].start < windows[a].end
        }
        chosen = zip(windows, waits, cheapest(waits, costs), strict=True)
        return {id(event): wait.labels[index] for event, wait, index in chosen}

    def _played(self, label: str, wire: int, start: int, end: int) -> Iterator[tuple[Instruction, int]]:
        """Return the delays and gates that fill a wait, each with its length in dt."""
        now, length, step = start, self._length(wire), self._target.pulse_alignment
        for axis, centre in PulseSequence.parse(label, 1).trains[0]:
            begin = step * round((start + centre * (end - start) - length / 2) / step)
            yield from [(Delay(begin - now), begin - now)] * (begin > now)
            for gate in self._gates(wire, axis) or self._gates(wire, "X") or ():
                yield gate, 0 if gate.name == "rz" else length
            now = begin + length
        yield from [(Delay(end - now), end - now)] * (end > now)

    def _gates(self, wire: int, axis: str) -> list[Gate] | None:
        """Return a π pulse in the target's own gates, all axes by the same one, or None if it has none."""

        def has(name: str) -> bool:
            return bool(self._target.instruction_supported(name, (wire,)))

        if not has("x"):
            return [RGate(np.pi, AXES[axis])] if has("r") else None
        if axis == "X":
            return [XGate()]
        if has("rz") and not self._properties("rz", wire)[0]:
            return [RZGate(-np.pi / 2), XGate(), RZGate(np.pi / 2)]
        return [YGate()] if has("y") and self._properties("y", wire)[0] == self._properties("x", wire)[0] else None

    def _properties(self, name: str, wire: int) -> tuple[float, float | None]:
        """Return the duration in seconds, and the average gate infidelity if it is known."""
        stated = self._target[name].get((wire,)) or self._target[name].get(None)
        return getattr(stated, "duration", None) or 0.0, getattr(stated, "error", None)

    def _pulse(self, wire: int) -> tuple[float, float | None]:
        return self._properties((self._gates(wire, "X") or [XGate()])[0].name, wire)

    def _length(self, wire: int) -> int:
        return int(self._target.seconds_to_dt(self._pulse(wire)[0]))

    def _error(self, wire: int) -> float:
        if self._pulse_error is not None:
            return self._pulse_error
        return DEFAULT_PULSE_ERROR if (stated := self._pulse(wire)[1]) is None else min(1.5 * stated, 0.5)


def _windows(events: list[Event], wire: int) -> Iterator[tuple[Event, bool]]:
    """Return the wire's delays, and whether its qubit has no phase to protect: at first, or once reset or measured."""
    resting = True
    for event in (each for each in events if wire in each.wires):
        if event.node.name == "delay" and event.end > event.start:
            yield event, resting
        elif not event.idles:
            resting = event.node.name in ("reset", "measure") or (resting and event.node.name == "rz")
