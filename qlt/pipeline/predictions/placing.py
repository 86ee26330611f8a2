"""The arguments that say where the measured qubits are in a circuit, and how long its instructions take."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from qlt.counts.table import GATES, SECONDS
from qlt.errors import QltError, require_choice, require_integer, require_positive, require_type

if TYPE_CHECKING:
    from qiskit.transpiler import Target

    from qlt.predictions.timeline import Clock


def clock_for(own_unit: str | None, target: "Target | None", dt: float | None, time_unit: str | None) -> "Clock":
    from qiskit.transpiler import Target

    from qlt.predictions.timeline import Clock

    unit, target = _unit_of_delays(own_unit, time_unit), getattr(target, "target", target)
    require_type("target", target, Target | None, "a backend's target")
    if dt is not None:
        require_positive("dt, in seconds,", dt)
    return Clock(unit, dt or (None if target is None else target.dt), target)


def distinct_qubits(qubits: Iterable[int] | None) -> list[int] | None:
    if qubits is None:
        return None
    require_type("qubits", qubits, Iterable, "a list such as [3, 4]")
    for qubit in (chosen := list(qubits)):
        require_integer("each of qubits", qubit, 0)
    if not 0 < len(chosen) == len(set(chosen)):
        raise QltError(f"qubits must list one or more different qubits; got {chosen}")
    return [int(qubit) for qubit in chosen]


def _unit_of_delays(own: str | None, given: str | None) -> str:
    if own == GATES:
        raise QltError("these counts repeat a gate, and say nothing about a delay: use to_pauli_channel for the gate")
    if (unit := given or own) is None:
        raise QltError("the counts have no time unit to compare a delay with: name it, as in time_unit='us'")
    require_choice("time_unit", unit, [own] if own else SECONDS)
    return unit
