"""What the learned device will do: outcomes, an error budget, the best pulses, and the counts of a circuit."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from qlt.arrays import Array
from qlt.counts.sequences import FREE, sequence_label
from qlt.counts.table import GATES
from qlt.errors import QltError, require_integer, require_number, require_type
from qlt.estimates import Estimate
from qlt.pipeline.predictions.doubts import warn
from qlt.pipeline.predictions.placing import clock_for, distinct_qubits
from qlt.pipeline.predictions.results import Result, subject_of
from qlt.predictions.budget import budget_of
from qlt.predictions.decoupling import Decoupling
from qlt.predictions.learned import require_duration
from qlt.predictions.outcomes import outcomes_of
from qlt.predictions.results import ErrorBudget

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit.result import Counts
    from qiskit.transpiler import Target


_MOST_SHOTS = 10**8


def predict(
    result: Result, time: float | Sequence[float] | Array, prep: str, basis: str, sequence: str = FREE
) -> Estimate:
    """Return the probability of each outcome, with the fitted SPAM and a 95% interval: (d,), or (T, d) for several
    times.

    ``prep``, ``basis`` and ``sequence`` are written as in a table of counts, such as ``"X+"``, ``"Y"`` and ``"cpmg8"``.
    """
    estimate, doubts = outcomes_of(subject_of(result).learned("a prediction"), time, prep, basis, sequence)
    warn(doubts)
    return estimate


def error_budget(
    result: Result, duration: float | None = None, gate: object = None, sequence: str = FREE
) -> ErrorBudget:
    """Split the process infidelity of a wait of ``duration``, in the counts' time unit, into its causes.

    With a ``sequence``, which may also be the third argument, the wait is compared with what its pulses should do.

    For a repeated gate, ``duration`` counts repetitions and is 1 by default. ``gate`` is the intended one: a name such
    as ``"X90"`` or ``"CZ"``, a unitary matrix with the first qubit leftmost, or a Qiskit gate or circuit. Without it,
    the nearest usual gate is taken. If the counts are not in gates, ``gate`` is what all of ``duration`` should make.
    """
    if isinstance(gate, str) and sequence == FREE:
        with suppress(QltError):  # No name of a gate is that of a sequence.
            sequence, gate = sequence_label(gate), None
    budget = budget_of(learned := subject_of(result).learned("a budget"), duration, gate, sequence)
    warn(learned.reach(budget.duration))
    return budget


def choose_sequence(
    result: Result, duration: float, pulse_error: float = 1e-4, *, qubits: Iterable[int] | None = None
) -> Decoupling:
    """Return the π pulses that leave the least process infidelity in a wait of ``duration``, and the gain to expect.

    ``pulse_error`` is the process infidelity of one pulse. Of a chip, ``qubits`` picks the physical ones that wait.
    """
    subject = subject_of(result)
    if subject.time_unit == GATES:
        raise QltError("these counts repeat a gate, and say nothing about a wait with pulses")
    require_duration(duration, subject.time_unit)
    require_number("pulse_error", pulse_error, 0, 0.5)
    return subject.decoupling(distinct_qubits(qubits), duration, pulse_error)


def simulate(
    result: Result,
    circuit: "QuantumCircuit",
    shots: int = 1024,
    seed: int = 0,
    *,
    qubits: Iterable[int] | None = None,
    target: "Target | None" = None,
    dt: float | None = None,
    time_unit: str | None = None,
    pulse_error: float = 0.0,
) -> "Counts":
    """Return Qiskit's counts for a circuit whose qubits idle as the device's do, memory included, simulated in Aer.

    Preparation, gates and readout are perfect, but that each π pulse depolarizes with the process infidelity
    ``pulse_error``. The other keywords are those of ``to_aer_pass``.
    """
    from qiskit import QuantumCircuit

    from qlt.predictions.delays import timing_doubts
    from qlt.predictions.placement import layout_of
    from qlt.predictions.simulation import events_of, simulated_counts
    from qlt.predictions.timeline import end_of, used_wires

    subject = subject_of(result)
    require_type("circuit", circuit, QuantumCircuit, "a qiskit.QuantumCircuit")
    require_integer("shots", shots, 1, _MOST_SHOTS)
    require_integer("seed", seed, 0)
    require_number("pulse_error", pulse_error, 0, 0.5)
    events = events_of(circuit, clock := clock_for(subject.time_unit, target, dt, time_unit))
    places = subject.placement(distinct_qubits(qubits))(circuit.num_qubits, layout_of(circuit), used_wires(events))
    gates = [each.wires for each in events if not each.idles and each.node.name != "measure" and each.start > 0]
    # Pulses within a wait are gates that come after its start, and before the gate that ends it.
    pulsed = [qubit for wire, qubit in places.items() if sum(wire in each for each in gates) > 1]
    blocks, couplings = subject.blocks(places, pulsed, end_of(events))
    warn(timing_doubts(clock, events, places.keys()))
    return simulated_counts(circuit, events, blocks, couplings, shots, seed, pulse_error)
