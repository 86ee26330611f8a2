"""The dynamical decoupling that leaves the least error in one wait, and what it gains."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from qlt.arrays import Array
from qlt.counts.sequences import FREE, PulseSequence
from qlt.device.model.dynamics import Dynamics
from qlt.errors import QltError
from qlt.estimates import Estimate
from qlt.notices import Notice
from qlt.predictions.chip import ChipModel
from qlt.predictions.draws import summarized
from qlt.predictions.infidelity import infidelities, with_pulse_error, without_dephasing
from qlt.predictions.learned import Learned, is_usual
from qlt.predictions.register import Register
from qlt.predictions.results import estimate_text
from qlt.predictions.staggering import Candidates, candidates_for, cheapest, cost_of, costs_of, coupling_costs
from qlt.predictions.trains import overlap
from qlt.progress import progress_bar
from qlt.threads import one_thread

_LONGEST_LABEL = 40
_TINY = 1e-300


@dataclass(frozen=True)
class Decoupling:
    """This names the pulses to play during a wait. Every estimate is a scalar with a 95% interval."""

    sequence: str
    """A label, with a ``/`` between qubits whose pulses differ. An odd number of pulses leaves its qubit flipped."""
    by_qubit: dict[int, str]
    """Each qubit's own label: of a patch by its place from 0, and of a chip by its physical number."""
    duration: float
    time_unit: str | None
    infidelity: Estimate
    """The process infidelity with these pulses, their errors included. Of a chip, that for each qubit on average."""
    free: Estimate
    """This is the process infidelity without pulses."""
    gain: Estimate
    """The gain is ``free`` over ``infidelity``."""
    warnings: tuple[str, ...] = ()

    def __str__(self) -> str:
        rows = {
            f"sequence for {self.duration:g} {self.time_unit or 'time units'}": "/".join(self._short_labels()),
            "process infidelity with it": estimate_text(self.infidelity),
            "without pulses": estimate_text(self.free),
            "gain": estimate_text(self.gain),
        }
        width = max(map(len, rows))
        return "\n".join([*(f"{name:{width}}  {text}" for name, text in rows.items()), *self.warnings])

    def _short_labels(self) -> Iterator[str]:
        for label in self.sequence.split("/"):
            yield label if len(label) <= _LONGEST_LABEL else f"{label.count('@')} pulses"


@one_thread
def patch_decoupling(learned: Learned, duration: float, pulse_error: float) -> Decoupling:
    draws = with_pulse_error(learned.waits, pulse_error)
    candidates, labels = _choose(Register.of(draws.first(1)), duration)
    if learned.qubits == 2 and (learned.fit.general or not all(map(is_usual, learned.fit.terms))):
        labels = _polished(draws[0], duration, candidates, labels)
    sequence, free = (PulseSequence.parse(label, learned.qubits) for label in ("/".join(labels), FREE))
    learned.require_determined(sequence, "choose pulses by")
    unechoed = learned.unechoed(sequence)
    readings = [draws, *[without_dephasing(draws, unechoed)] * bool(unechoed)]
    left = [infidelities(each, duration, sequence) for each in readings]
    without = infidelities(draws, duration, free) * (np.nan if learned.unidentifiable() else 1)
    warnings = (
        *learned.caveats,
        *learned.reach(duration),
        *learned.missing_echo(np.flatnonzero(~learned.echoed).tolist()),
        *_worse_pulses(learned, pulse_error),
    )
    return _result(dict(enumerate(labels)), duration, learned.time_unit, left, without, warnings)


@one_thread
def chip_decoupling(chip: ChipModel, qubits: Sequence[int], duration: float, pulse_error: float) -> Decoupling:
    """Choose the pulses for these physical qubits, which all wait while the others rest in |0⟩."""
    register = chip.register(qubits)
    register = Register([with_pulse_error(each, pulse_error) for each in register.qubits], register.couplings)
    _, labels = _choose(register, duration)
    pairs = zip(qubits, register.qubits, labels, strict=True)
    hopeful = [without_dephasing(own, [0]) if label != FREE and not chip.echoed(q) else own for q, own, label in pairs]
    costs = [costs_of(own, duration, label) for own, label in zip(register.qubits, labels, strict=True)]
    least = [
        known if own is draws else costs_of(own, duration, label)
        for own, draws, label, known in zip(hopeful, register.qubits, labels, costs, strict=True)
    ]
    left = [_mean_infidelity(register, duration, labels, each) for each in (costs, least)]
    idle = [costs_of(own, duration, FREE) for own in register.qubits]
    without = _mean_infidelity(register, duration, [FREE] * len(labels), idle)
    warnings = (*chip.caveats(qubits, memory=True), *chip.reach(qubits, duration), *chip.missing_echo(qubits))
    return _result(dict(zip(qubits, labels, strict=True)), duration, chip.time_unit, left, without, warnings)


def _choose(register: Register, duration: float) -> tuple[list[Candidates], list[str]]:
    if not duration > 0:
        raise QltError(f"pulses need a wait whose duration is above 0; got {duration!r}")
    coupled = {qubit for pair, size in register.couplings.items() if size for qubit in pair}
    candidates = []
    with progress_bar("weighing pulses", len(register.qubits)) as bar:
        for qubit, draws in enumerate(register.qubits):
            candidates.append(candidates_for(draws[0], duration, qubit in coupled))
            bar.update()
    costs = {(a, b): coupling_costs(size, candidates[a], candidates[b]) for (a, b), size in register.couplings.items()}
    return candidates, [each.labels[index] for each, index in zip(candidates, cheapest(candidates, costs), strict=True)]


def _polished(dynamics: Dynamics, duration: float, candidates: list[Candidates], labels: list[str]) -> list[str]:
    """Improve the choice against the pair's whole model, whose other couplings the first choice has not seen."""

    def infidelity(trial: list[str]) -> float:
        return infidelities([dynamics], duration, PulseSequence.parse("/".join(trial), 2)).item()

    first = min([labels, [FREE, FREE], *([label, labels[1]] for label in candidates[0].labels)], key=infidelity)
    return min([first, *([first[0], label] for label in candidates[1].labels)], key=infidelity)


def _mean_infidelity(register: Register, duration: float, labels: list[str], costs: list[Array]) -> Array:
    """Return the infidelity per qubit, with the errors of all qubits and couplings taken as independent."""
    trains = [PulseSequence.parse(label, 1).trains[0] for label in labels]
    phases = [size * duration * overlap(trains[a], trains[b]) for (a, b), size in register.couplings.items()]
    # Each qubit's draws are those of its own patch, so they are dealt out anew to be independent.
    rng, count = np.random.default_rng(0), max(map(len, costs)) - 1
    dealt = [np.append(each[0], rng.permutation(np.resize(each[len(each) > 1 :], count))) for each in costs]
    return -np.expm1(-(np.sum(dealt, axis=0) + cost_of(np.sin(phases) ** 2).sum()) / len(labels))


def _worse_pulses(learned: Learned, pulse_error: float) -> Iterator[str]:
    if (fitted := learned.fit.pi_pulses) is not None and (fitted.low[:, 1] > pulse_error).any():
        worst = np.nanmax(fitted.value[:, 1])
        yield Notice(
            "pulse_error",
            f"The counts show pulses with an error of {worst:.2g}, above pulse_error={pulse_error:g}: give that.",
        )


def _result(
    labels: dict[int, str],
    duration: float,
    unit: str | None,
    left: list[Array],
    without: Array,
    warnings: Sequence[str],
) -> Decoupling:
    gains = [without.clip(min=_TINY) / each.clip(min=_TINY) for each in left]
    return Decoupling(
        PulseSequence.parse("/".join(labels.values()), len(labels)).label,
        labels,
        float(duration),
        unit,
        summarized(*left, least=0, most=1),
        summarized(without, least=0, most=1),
        summarized(*gains, least=0),
        tuple(warnings),
    )
