"""Predictions from a result in whichever form the user has it: in memory or as a stored run, a patch or a chip."""

import os
import warnings
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from qlt.algebra.interop import qutip_operators
from qlt.arrays import Array
from qlt.counts.table import GATES, SECONDS
from qlt.device.results import MarkovianFit
from qlt.errors import QltError, require_choice, require_integer, require_positive, require_type
from qlt.inference.chip.results import ChipAnalysis
from qlt.inference.findings import Analysis
from qlt.pipeline.storage import load_analysis
from qlt.predictions.budget import ErrorBudget, budget_of
from qlt.predictions.chip import ChipModel
from qlt.predictions.gates import intent_of
from qlt.predictions.learned import Learned, require_duration
from qlt.predictions.twirl import pauli_channel

if TYPE_CHECKING:
    from qutip import Qobj

    from qlt.predictions.delays import IdleNoise

Result = Analysis | MarkovianFit | ChipAnalysis | str | os.PathLike[str]


def error_budget(result: Result, duration: float | None = None, gate: object = None) -> ErrorBudget:
    """Split the process infidelity of a wait of ``duration``, in the counts' time unit, into its causes.

    For a repeated gate, ``duration`` counts repetitions and is 1 by default. ``gate`` is the intended one: a name such
    as ``"X90"`` or ``"CZ"``, a unitary matrix with the first qubit leftmost, or a Qiskit gate or circuit. Without it,
    the nearest usual gate is taken. If the counts are not in gates, ``gate`` is what all of ``duration`` should make.
    """
    if isinstance(model := _model(result), ChipModel):
        raise QltError(f"a budget is that of one patch, such as chip.patches[{next(iter(model.chip.patches))!r}]")
    return budget_of(model, duration, gate)


def to_pauli_channel(
    result: Result, duration: float, *, gate: object = None, qubits: Iterable[int] | None = None
) -> dict[str, float]:
    """The probability of each Pauli error after twirling, in the order II, IX, IY, ... with the first qubit leftmost.

    For a gate, this is the error that follows the intended one, as in ``error_budget``. Of a chip, ``qubits`` picks up
    to four physical qubits, in that order.
    """
    generator, caveats = _generator(model := _model(result), qubits)
    if isinstance(model, ChipModel):
        require_duration(duration, model.time_unit)
        require_type("gate", gate, type(None), "left out for a chip, which idles")
        _warn(caveats)
        return pauli_channel(generator, duration)
    intent = intent_of(model, duration, gate)
    _warn([*caveats, *intent.warnings])
    return pauli_channel(generator, duration, intent.hamiltonian)


def to_qutip_operators(result: Result, *, qubits: Iterable[int] | None = None) -> tuple["Qobj", list["Qobj"]]:
    """The Hamiltonian and the collapse operators for ``qutip.mesolve``, in the counts' time unit.

    The first qubit is the first factor of ``qutip.tensor``. Of a chip, ``qubits`` picks up to four physical qubits.
    """
    generator, caveats = _generator(_model(result), qubits)
    _warn(caveats)
    return qutip_operators(generator)


def to_aer_pass(
    result: Result, *, qubits: Iterable[int] | None = None, dt: float | None = None, time_unit: str | None = None
) -> "IdleNoise":
    """A Qiskit pass that replaces a circuit's delays by the learned dynamics, for Aer's ``density_matrix`` method.

    The circuit's qubits 0, 1, ... are the measured ones in order, or a chip's physical ones. ``qubits`` changes that:
    for a patch it says where in the circuit each measured qubit is, and for a chip which physical qubits the circuit's
    0, 1, ... are. ``dt``, in seconds, is for delays that count in it. ``time_unit`` is for counts that had none.
    """
    from qlt.predictions.delays import IdleNoise, chip_idle, joint_idle

    model = _model(result)
    unit = _unit_of_delays(model.time_unit, time_unit)
    if dt is not None:
        require_positive("dt, in seconds,", dt)
    if isinstance(model, ChipModel):
        physical = _physical(model, qubits)
        _warn(list(model.caveats(physical)))
        places = physical if qubits is None else range(len(physical))
        return IdleNoise(chip_idle(model, dict(zip(places, physical, strict=True))), unit, dt)
    on = range(model.qubits) if qubits is None else _distinct(qubits)
    if len(on) != model.qubits:
        raise QltError(f"qubits must place each of the {model.qubits} measured qubit(s) in the circuit; got {on}")
    idle = joint_idle(model.determined_generator(), on)
    _warn(model.caveats)
    return IdleNoise(idle, unit, dt)


def _model(result: Result) -> Learned | ChipModel:
    if isinstance(result, str | os.PathLike):
        result = load_analysis(result)
    expected = "what analyze, analyze_chip or fit_device returns, or the folder of a run"
    require_type("result", result, Analysis | MarkovianFit | ChipAnalysis, expected)
    return ChipModel(result) if isinstance(result, ChipAnalysis) else Learned.of(result)


def _generator(model: Learned | ChipModel, qubits: Iterable[int] | None) -> tuple[Array, Sequence[str]]:
    if isinstance(model, ChipModel):
        physical = _physical(model, qubits)
        return model.generator(physical), list(model.caveats(physical))
    require_type("qubits", qubits, type(None), "left out unless the result is a chip")
    return model.determined_generator(), model.caveats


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


def _warn(caveats: Sequence[str]) -> None:
    for caveat in caveats:
        warnings.warn(caveat, stacklevel=3)
