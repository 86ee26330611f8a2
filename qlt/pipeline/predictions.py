"""Predictions from a result in whichever form the user has it: in memory or as a stored run, a patch or a chip."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Literal, overload

import numpy as np

from qlt.algebra.interop import qutip_operators
from qlt.arrays import Array
from qlt.counts.patches import patch_name
from qlt.counts.sequences import FREE, PulseSequence, sequence_label
from qlt.counts.table import GATES, SECONDS
from qlt.device.results import MarkovianFit
from qlt.errors import QltError, require_choice, require_integer, require_number, require_positive, require_type
from qlt.estimates import Estimate
from qlt.inference.chip.results import ChipAnalysis
from qlt.inference.findings import Analysis
from qlt.notices import Notice, reworded
from qlt.pipeline.runs.storage import load_analysis
from qlt.predictions.budget import budget_of
from qlt.predictions.chip import ChipModel
from qlt.predictions.decoupling import Decoupling, chip_decoupling, patch_decoupling
from qlt.predictions.gates import intent_of
from qlt.predictions.hidden_operators import operators_with_hidden_systems
from qlt.predictions.infidelity import ideal_map
from qlt.predictions.learned import Learned, require_duration, require_room
from qlt.predictions.measured import FROM_THE_MAP, measured_map
from qlt.predictions.outcomes import outcomes_of
from qlt.predictions.register import Register
from qlt.predictions.results import ErrorBudget
from qlt.predictions.spins import z_term
from qlt.predictions.twirl import PauliChannel

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit.result import Counts
    from qiskit.transpiler import Target
    from qutip import Qobj

    from qlt.predictions.delays import Idle, IdleNoise
    from qlt.predictions.padding import LearnedDecoupling
    from qlt.predictions.placement import Placement
    from qlt.predictions.timeline import Clock

Result = Analysis | MarkovianFit | ChipAnalysis | str | os.PathLike[str]
Model = Learned | ChipModel

_MOST_SHOTS = 10**8
_MEMORY_LEFT_OUT = Notice(
    "memory_left_out", "The device has memory, which this export leaves out: long waits and echoes can differ from it."
)
_WHITENED = Notice(
    "slow_noise_as_white", "Slow noise counts here as the white noise that gives the same T2*, which no echo undoes."
)


def predict(
    result: Result, time: float | Sequence[float] | Array, prep: str, basis: str, sequence: str = FREE
) -> Estimate:
    """The probability of each outcome, with the fitted SPAM and a 95% interval: (d,), or (T, d) for several times.

    ``prep``, ``basis`` and ``sequence`` are written as in a table of counts, such as ``"X+"``, ``"Y"`` and ``"cpmg8"``.
    """
    estimate, doubts = outcomes_of(_patch(result, "a prediction"), time, prep, basis, sequence)
    _warn(doubts)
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
    budget = budget_of(learned := _patch(result, "a budget"), duration, gate, sequence)
    _warn(learned.reach(budget.duration))
    return budget


def choose_sequence(
    result: Result, duration: float, pulse_error: float = 1e-4, *, qubits: Iterable[int] | None = None
) -> Decoupling:
    """The π pulses that leave the least process infidelity in a wait of ``duration``, and the gain to expect.

    ``pulse_error`` is the process infidelity of one pulse. Of a chip, ``qubits`` picks the physical ones that wait.
    """
    model = _model(result)
    if model.time_unit == GATES:
        raise QltError("these counts repeat a gate, and say nothing about a wait with pulses")
    require_duration(duration, model.time_unit)
    require_number("pulse_error", pulse_error, 0, 0.5)
    if isinstance(model, ChipModel):
        _warn(model.reach(physical := _physical(model, qubits), duration))
        return chip_decoupling(model, physical, duration, pulse_error)
    _require_no_choice(qubits)
    _warn(model.reach(duration))
    return patch_decoupling(model, duration, pulse_error)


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
    """Qiskit's counts for a circuit whose qubits idle as the device's do, memory included, simulated in Aer.

    Preparation, gates and readout are perfect, but that each π pulse depolarizes with the process infidelity
    ``pulse_error``. The other keywords are those of ``to_aer_pass``.
    """
    from qiskit import QuantumCircuit

    from qlt.predictions.delays import timing_doubts
    from qlt.predictions.placement import layout_of
    from qlt.predictions.simulation import Block, events_of, simulated_counts
    from qlt.predictions.timeline import end_of, used_wires

    model = _model(result)
    require_type("circuit", circuit, QuantumCircuit, "a qiskit.QuantumCircuit")
    require_integer("shots", shots, 1, _MOST_SHOTS)
    require_integer("seed", seed, 0)
    require_number("pulse_error", pulse_error, 0, 0.5)
    events = events_of(circuit, clock := _clock(model, target, dt, time_unit))
    places = _placement(model, qubits)(circuit.num_qubits, layout_of(circuit), used_wires(events))
    wires, own = list(places), list(places.values())
    gates = [each.wires for each in events if not each.idles and each.node.name != "measure" and each.start > 0]
    # Pulses within a wait are gates that come after its start, and before the gate that ends it.
    pulsed = [own[k] for k, wire in enumerate(wires) if sum(wire in each for each in gates) > 1]
    if isinstance(model, ChipModel):
        register = model.register(own)
        blocks = [Block(each[0], [wire]) for each, wire in zip(register.qubits, wires, strict=True)]
        couplings = {(wires[a], wires[b]): size for (a, b), size in register.couplings.items()}
        _warn([*model.caveats(own, memory=True), *model.reach(own, end_of(events)), *model.missing_echo(pulsed)])
    else:
        model.require_determined(purpose="simulate")
        blocks, couplings = [Block(model.waits[0], wires)], {}
        unechoed = [qubit for qubit in pulsed if not model.echoed[qubit]]
        _warn([*model.leakage_left_out(), *model.caveats, *model.reach(end_of(events)), *model.missing_echo(unechoed)])
    _warn(timing_doubts(clock, events, places.keys()))
    return simulated_counts(circuit, events, blocks, couplings, shots, seed, pulse_error)


def to_decoupling_pass(
    result: Result,
    target: "Target",
    *,
    qubits: Iterable[int] | None = None,
    pulse_error: float | None = None,
    time_unit: str | None = None,
) -> "LearnedDecoupling":
    """A Qiskit pass that schedules a transpiled circuit, and fills each idle window with the pulses that suit it.

    ``pulse_error`` is by default what the ``target`` states for each qubit's X gate, or else 1e-4. The other keywords
    are those of ``to_aer_pass``.
    """
    from qlt.predictions.padding import LearnedDecoupling

    model = _model(result)
    if (clock := _clock(model, target, None, time_unit)).target is None:
        raise QltError("the pass needs the target that circuits are transpiled for, such as backend.target")
    if pulse_error is not None:
        require_number("pulse_error", pulse_error, 0, 0.5)
    placement = _placement(model, qubits, strict=False)
    if isinstance(model, Learned):
        model.require_determined(purpose="choose pulses by")
        _warn([*model.caveats, *model.missing_echo(np.flatnonzero(~model.echoed).tolist())])

    def register_on(places: Mapping[int, int]) -> Register:
        if isinstance(model, Learned):
            return Register.of(model.waits.first(1))
        _warn([*model.caveats(own := list(places.values()), memory=True), *model.missing_echo(own)])
        return model.register(own)

    return LearnedDecoupling(register_on, placement, clock.time_unit, clock.target, pulse_error)


def to_pauli_channel(
    result: Result,
    duration: float,
    *,
    gate: object = None,
    qubits: Iterable[int] | None = None,
    sequence: str = FREE,
) -> PauliChannel:
    """The probability of each Pauli error after twirling, in the order II, IX, IY, ... with the first qubit leftmost.

    It is the error that follows the ideal pulses of ``sequence``, or the intended ``gate``, memory included. Of a chip,
    ``qubits`` picks up to four physical qubits, in that order. The dictionary also has the methods ``to_aer``,
    ``to_pauli_lindblad`` and ``to_stim``.
    """
    if isinstance(model := _model(result), ChipModel):
        require_duration(duration, model.time_unit)
        require_type("gate", gate, type(None), "left out for a chip, which idles")
        dynamics = model.dynamics(physical := _physical(model, qubits))
        require_room(pulses := PulseSequence.parse(sequence, len(physical)), duration, dynamics.pulse_length)
        pulsed = [qubit for qubit, train in zip(physical, pulses.trains, strict=True) if train]
        _warn([*model.caveats(physical, memory=True), *model.reach(physical, duration), *model.missing_echo(pulsed)])
        return PauliChannel.of(dynamics.maps([duration], pulses.label)[0], ideal_map(pulses))
    _require_no_choice(qubits)
    intent, pulses = intent_of(model, duration, gate, sequence), model.sequence(sequence, duration)
    if model.unfit:
        ptm, doubts = measured_map(model, duration, pulses).value, [FROM_THE_MAP]
    else:
        model.require_determined(pulses)
        ptm = _scrambled(model.waits[0].kept_maps([duration], pulses.label)[0])
        doubts = [
            *model.leakage_left_out("counts as a complete depolarization"),
            *model.caveats,
            *model.reach(duration),
            *model.missing_echo(model.unechoed(pulses)),
        ]
    _warn([*doubts, *intent.warnings])
    return PauliChannel.of(ptm, ideal_map(pulses, duration, intent.hamiltonian))


def _scrambled(kept: Array) -> Array:
    """With the population that has leaked put back as the fully mixed state."""
    return np.vstack([np.eye(len(kept))[0], kept[1:]])


@overload
def to_qutip_operators(
    result: Result, *, qubits: Iterable[int] | None = None, hidden: Literal[False] = False
) -> tuple["Qobj", list["Qobj"]]: ...
@overload
def to_qutip_operators(
    result: Result, *, qubits: Iterable[int] | None = None, hidden: Literal[True]
) -> tuple["Qobj", list["Qobj"], list["Qobj"]]: ...
def to_qutip_operators(
    result: Result, *, qubits: Iterable[int] | None = None, hidden: bool = False
) -> tuple["Qobj", list["Qobj"]] | tuple["Qobj", list["Qobj"], list["Qobj"]]:
    """The Hamiltonian and the collapse operators for ``qutip.mesolve``, in the counts' time unit.

    The first qubit is the first factor of ``qutip.tensor``. Of a chip, ``qubits`` picks up to four physical qubits.
    With ``hidden``, each hidden system is a further factor, and a third result lists the states in which they start.
    """
    require_type("hidden", hidden, bool, "True or False")
    if isinstance(model := _model(result), ChipModel):
        physical = _physical(model, qubits)
        _warn(model.caveats(physical, memory=hidden))
        if not hidden:
            return qutip_operators(model.generator(physical))
        dynamics, t2 = model.dynamics(physical), [model.chip.qubits[patch_name([q])].t2.value for q in physical]
    else:
        _require_no_choice(qubits)
        generator = model.determined_generator()
        _warn([*[_MEMORY_LEFT_OUT] * (model.remembers and not hidden), *model.leakage_left_out(), *model.caveats])
        if not hidden:
            return qutip_operators(generator)
        dynamics, t2 = model.waits[0], list(model.fit.t2.value)
    if dynamics.environment.noise_variances.any():
        _warn([_WHITENED])
    return operators_with_hidden_systems(dynamics, np.array(t2))


def to_aer_pass(
    result: Result,
    *,
    qubits: Iterable[int] | None = None,
    dt: float | None = None,
    time_unit: str | None = None,
    target: "Target | None" = None,
) -> "IdleNoise":
    """A Qiskit pass that replaces a circuit's delays by the learned dynamics, for Aer's ``density_matrix`` method.

    Channels cannot remember, so it leaves out the memory that ``simulate`` keeps.

    The circuit's qubits 0, 1, ... are the measured ones in order, wherever a transpiler has put them. A chip, and a
    patch that knows its physical qubits, act on those. ``qubits`` changes that: for a patch it says where in the
    circuit each measured qubit is, and for a chip which physical qubits the circuit's 0, 1, ... are.
    ``target`` gives the gates their durations, and ``dt``, in seconds. ``time_unit`` is for counts that had none.
    """
    from qlt.predictions.delays import IdleNoise, coupled_idle, joint_idle

    model = _model(result)
    clock, placement = _clock(model, target, dt, time_unit), _placement(model, qubits := _listed(qubits))
    if isinstance(model, Learned):
        generator = model.determined_generator()
        _warn(
            [
                *[reworded(_MEMORY_LEFT_OUT, f"{_MEMORY_LEFT_OUT} qlt.simulate keeps it.")] * model.remembers,
                *model.leakage_left_out(),
                *model.caveats,
            ]
        )
        return IdleNoise(lambda places: joint_idle(generator, list(places)), placement, clock)
    _warn(model.caveats(_physical(model, qubits)))

    def idle_on(places: Mapping[int, int]) -> "Idle":
        wires = {qubit: wire for wire, qubit in places.items()}
        sizes = {(wires[a], wires[b]): np.pi / 2 * zeta for (a, b), zeta in model.couplings(list(wires)).items()}
        shifts = {wire: sum(size for pair, size in sizes.items() if wire in pair) for wire in places}
        singles = [joint_idle(model.generator([q]) - shifts[wire] * z_term(1, 0), [wire]) for q, wire in wires.items()]
        return coupled_idle(singles, sizes)

    return IdleNoise(idle_on, placement, clock)


def _model(result: Result) -> Model:
    if isinstance(result, str | os.PathLike):
        result = load_analysis(result)
    expected = "what analyze, analyze_chip or fit_device returns, or the folder of a run"
    require_type("result", result, Analysis | MarkovianFit | ChipAnalysis, expected)
    return ChipModel(result) if isinstance(result, ChipAnalysis) else Learned.of(result)


def _patch(result: Result, what: str) -> Learned:
    if isinstance(model := _model(result), ChipModel):
        raise QltError(f"{what} is that of one patch, such as chip.patches[{next(iter(model.chip.patches))!r}]")
    return model


def _require_no_choice(qubits: Iterable[int] | None) -> None:
    require_type("qubits", qubits, type(None), "left out unless the result is a chip")


def _listed(qubits: Iterable[int] | None) -> list[int] | None:
    return None if qubits is None else _distinct(qubits)


def _placement(model: Model, qubits: Iterable[int] | None, strict: bool = True) -> "Placement":
    from qlt.predictions.placement import ChipPlacement, PatchPlacement

    if isinstance(model, ChipModel):
        physical = _physical(model, qubits)
        return ChipPlacement(dict(enumerate(physical)) if qubits is not None else {q: q for q in physical}, strict)
    if (wires := _listed(qubits)) is not None and len(wires) != model.qubits:
        raise QltError(f"qubits must place each of the {model.qubits} measured qubit(s) in the circuit; got {wires}")
    return PatchPlacement(model.qubits, wires, model.analysis.physical_qubits if model.analysis else ())


def _clock(model: Model, target: "Target | None", dt: float | None, time_unit: str | None) -> "Clock":
    from qiskit.transpiler import Target

    from qlt.predictions.timeline import Clock

    unit, target = _unit_of_delays(model.time_unit, time_unit), getattr(target, "target", target)
    require_type("target", target, Target | None, "a backend's target")
    if dt is not None:
        require_positive("dt, in seconds,", dt)
    return Clock(unit, dt or (None if target is None else target.dt), target)


def _physical(model: ChipModel, qubits: Iterable[int] | None) -> list[int]:
    chosen = model.qubits if qubits is None else _distinct(qubits)
    if not set(chosen) <= set(model.qubits):
        raise QltError(f"qubits must be among the chip's measured ones, {model.qubits}; got {chosen}")
    return chosen


def _distinct(qubits: Iterable[int]) -> list[int]:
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


def _warn(caveats: Iterable[str]) -> None:
    for caveat in caveats:
        warnings.warn(caveat, stacklevel=3)
