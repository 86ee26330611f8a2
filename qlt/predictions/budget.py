"""The error budget: where the process infidelity of a wait or a gate comes from, and what would remove it.

Beyond first order, errors do not add. So the kinds of error are switched on one after another, from the hardest to
remove to the easiest, and each is charged with what it adds. The parts then add up exactly, and those of relaxation
and dephasing are what is left on a device with no other fault.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import groupby

import numpy as np

from qlt.algebra.lindblad import split_generator
from qlt.algebra.pauli import qubits_of
from qlt.arrays import Array
from qlt.counts.sequences import FREE, PulseSequence
from qlt.counts.table import GATES
from qlt.device.model.dynamics import Dynamics
from qlt.device.model.ensemble import Ensemble
from qlt.errors import QltError
from qlt.estimates import Estimate
from qlt.notices import Notice
from qlt.predictions.draws import may_be_zero, summarized, widened
from qlt.predictions.gates import Intent, angle_between, intent_of, rotation_angle
from qlt.predictions.infidelity import infidelities, without_dephasing
from qlt.predictions.learned import Learned
from qlt.predictions.measured import measured_budget
from qlt.predictions.pieces import ECHO, RECALIBRATION, REMEDIES, STAGGERED_ECHO, Piece, cut
from qlt.predictions.results import UNKNOWN, ErrorBudget, GateComparison
from qlt.predictions.spins import traced
from qlt.predictions.trains import periodic_label
from qlt.progress import progress_bar
from qlt.threads import one_thread
from qlt.wording import listed

Draws = Ensemble[Dynamics]

_DECAYS = ("relaxation", "dephasing", "slow noise", "pulse errors", "leakage")
"""The cost of these kinds is linear in their size, and never negative."""
_FREQUENCY_NOISE = ("dephasing", "slow noise", "hidden system")
_MATTERS = 0.25
"""Leakage that could hide is mentioned from this share of the gate's error on."""
_ROUNDING = 1e-13
_FIRST_AFFECTED_KIND = {
    "relaxation": "relaxation",
    "decoherence": "dephasing",
    "further": "rest",
    "couplings": "ZZ coupling",
    "detunings": "detuning",
}


@one_thread
def budget_of(
    learned: Learned, duration: float | None = None, gate: object = None, sequence: str = FREE
) -> ErrorBudget:
    """Do ``qlt.error_budget`` for a result that is already in memory: ``budget_of(Learned.of(analysis), duration)``."""
    if duration is None and learned.time_unit != GATES:
        raise QltError("the budget of a wait needs its duration, in the time unit of the counts")
    duration = 1 if duration is None else duration
    intent, pulses = intent_of(learned, duration, gate, sequence), learned.sequence(sequence, duration)
    if learned.unfit:
        return measured_budget(learned, duration, pulses, intent, gate is None)
    draws, intended, unechoed = learned.waits, intent.hamiltonian, learned.unechoed(pulses)

    def infidelity(some: Draws) -> Array:
        return infidelities(some, duration, pulses, intended)

    pieces = cut(draws, intended, duration, not pulses.free)
    shares = {}
    with progress_bar("splitting the error", len(pieces)) as bar:
        for name, share in _shares(pieces, _without(draws, pieces), infidelity):
            shares[name] = share
            bar.update()
    vanishing = [each for each in pieces if _may_vanish(each)]
    certain = _without(draws, vanishing) if vanishing else None
    lasting = [each for each in pieces if RECALIBRATION not in REMEDIES[each.kind]]
    hopes = [certain, without_dephasing(certain or draws, unechoed) if unechoed else None]
    lower = [infidelity(each) for each in hopes if each]
    left = np.sum([shares[each.name] for each in lasting], axis=0)
    after = {RECALIBRATION: summarized(left, *(np.minimum(each, left) for each in lower), least=0, most=1)}
    if pulses.free and not intended.any():
        after |= dict(_echoes(learned, duration))
        unechoed = np.flatnonzero(~learned.echoed).tolist() if learned.time_unit != GATES else []
    missed = learned.discrepancy_after(duration)
    budget = ErrorBudget(
        float(duration),
        learned.time_unit,
        widened(summarized(np.sum(list(shares.values()), axis=0), *lower, least=0, most=1), missed),
        {each.name: _part(each, shares[each.name], learned.unechoed(pulses)) for each in pieces},
        {each.name: tuple(name for name in REMEDIES[each.kind] if name in after) for each in pieces},
        {name: widened(each, missed) for name, each in after.items()},
        _compare(intent, gate is None, draws, certain) if intent.name else None,
        (*learned.caveats, *learned.reach(duration), *intent.warnings, *learned.missing_echo(unechoed)),
        pulses.label,
    )
    budget = replace(budget, warnings=(*budget.warnings, *_hidden_leakage(learned, budget.gate)))
    if learned.fit.posterior is None and (learned.fit.generator_errors is None or learned.remembers):
        budget = _without_covariance(budget)
    return _without_unidentifiable(budget, pieces, learned.unidentifiable(pulses))


def _with(draws: Draws, pieces: Iterable[Piece], factor: float = 1.0) -> Draws:
    for piece in pieces:
        draws = draws.plus(piece.changes, factor)
    return draws


def _without(draws: Draws, pieces: Iterable[Piece]) -> Draws:
    return _with(draws, pieces, -1.0)


def _may_vanish(piece: Piece) -> bool:
    """Tell whether the piece's cost is quadratic in a size that may be zero."""
    own = piece.changes.keys() == {"generator"} and piece.kind not in _DECAYS and not piece.absent
    return own and may_be_zero(piece.changes["generator"])


def _shares(pieces: list[Piece], base: Draws, infidelity: Callable[[Draws], Array]) -> Iterator[tuple[str, Array]]:
    """Pieces of one kind are switched on in both orders, and charged the mean."""
    so_far, reached = base, np.zeros(len(base))
    for _, group in groupby(pieces, lambda each: each.kind):
        kind = list(group)
        yield from ((each.name, np.zeros(len(base))) for each in kind if each.absent)
        if not (kind := [each for each in kind if not each.absent]):
            continue
        end, steps = infidelity(whole := _with(so_far, kind)), []
        for order in (kind, kind[::-1]):
            partial = [infidelity(_with(so_far, order[:k])) for k in range(1, len(order))]
            steps.append(np.diff([reached, *partial, end], axis=0))
        means = (steps[0] + steps[1][::-1]) / 2
        yield from zip((each.name for each in kind), means * (abs(means) > _ROUNDING), strict=True)
        so_far, reached = whole, end


def _echoes(learned: Learned, duration: float) -> Iterator[tuple[str, Estimate]]:
    """Return the echoes, with ideal pulses. In the staggered one, each qubit flips twice as often as the next."""
    qubits, unechoed = learned.qubits, np.flatnonzero(~learned.echoed).tolist()
    draws = replace(learned.waits, template=replace(learned.waits.template, pulse_length=0.0))
    draws = draws.changed({"pi_pulses": np.zeros(1)})
    staggered = "/".join(periodic_label(2 ** (qubits - qubit) - 1) for qubit in range(qubits))
    for name, label in [(ECHO, "echo"), (STAGGERED_ECHO, staggered)][:qubits]:
        readings = [draws, *[without_dephasing(draws, unechoed)] * bool(unechoed)]
        left = [infidelities(each, duration, PulseSequence.parse(label, qubits)) for each in readings]
        yield name, summarized(*left, least=0, most=1)


def _compare(intent: Intent, guessed: bool, draws: Draws, certain: Draws | None) -> GateComparison:
    intended, qubits = intent.hamiltonian * intent.period, qubits_of(intent.hamiltonian)
    terms = split_generator(traced(draws.arrays["generator"], range(qubits)))[0] * intent.period
    free = PulseSequence.parse(FREE, qubits)
    errors = [infidelities(each, intent.period, free, intent.hamiltonian) for each in (draws, certain) if each]
    if draws.template.leakage.size:
        # What has leaked does not even overlap by chance (Wood and Gambetta).
        leaked = 1 - np.array([each.kept_maps([intent.period])[0, 0, 0] for each in draws])
        errors = [each + leaked / 2**qubits for each in errors]
    error, none = summarized(*errors, least=0, most=1).scaled(2**qubits / (2**qubits + 1)), np.zeros(1)
    excess = rotation_angle(terms) - rotation_angle(intended)
    if not (intended.any() and terms[0].any()):
        turn = summarized(excess, none if may_be_zero(terms) else None, least=-np.inf if intended.any() else 0)
        return GateComparison(intent.name, guessed, error, turn, UNKNOWN)
    sideways = terms - np.outer(terms @ intended, intended) / (intended @ intended)
    tilt = summarized(angle_between(terms, intended), none if may_be_zero(sideways) else None, least=0)
    return GateComparison(intent.name, guessed, error, summarized(excess), tilt)


def _hidden_leakage(learned: Learned, gate: GateComparison | None) -> Iterator[str]:
    """Leakage adds about its own size to the error per gate."""
    leakage, level = learned.fit.leakage, learned.fit.third_level
    if gate and leakage and level and level.revealing_depths and leakage.high > _MATTERS * gate.error_per_gate.value:
        depths = listed([str(depth) for depth in level.revealing_depths])
        yield (
            Notice(
                "hidden_leakage",
                f"Leakage could hide in these counts, and add up to {leakage.high:.2%} to the error per gate. More"
                f" shots at the depths {depths} would show"
                f" it{'' if level.confusion else ', as would a readout of level 2'}.",
            )
        )


def _part(piece: Piece, draws: Array, unechoed: list[int]) -> Estimate:
    undone = piece.kind in _FREQUENCY_NOISE and piece.qubits[0] in unechoed
    least = 0 if piece.kind in _DECAYS or draws.min() >= 0 else -np.inf
    return summarized(draws, np.zeros(1) if undone or _may_vanish(piece) else None, least=least)


def _without_covariance(budget: ErrorBudget) -> ErrorBudget:
    warning = Notice(
        "rough_intervals",
        "This run was stored without all its errors, so intervals are rough. Analyse its counts again for better.",
    )
    rest = Estimate.bare(budget.parts["rest"].value)[()]
    return replace(budget, parts=budget.parts | {"rest": rest}, warnings=(*budget.warnings, warning))


def _without_unidentifiable(budget: ErrorBudget, pieces: list[Piece], unknown: dict[str, list[str]]) -> ErrorBudget:
    """A part rests on its own kind and on all that were switched on before it."""
    if not unknown:
        return budget
    kinds, gate = list(REMEDIES), budget.gate
    first = min(kinds.index(_FIRST_AFFECTED_KIND[kind]) for kind in unknown)
    if gate and unknown.keys() <= {"relaxation", "decoherence"}:
        gate = replace(gate, error_per_gate=UNKNOWN)
    elif gate:
        gate, first = replace(gate, error_per_gate=UNKNOWN, over_rotation=UNKNOWN, tilt=UNKNOWN), 0
    names = listed([name for each in unknown.values() for name in each])
    return replace(
        budget,
        total=UNKNOWN,
        parts=budget.parts | {each.name: UNKNOWN for each in pieces if kinds.index(each.kind) >= first},
        after=dict.fromkeys(budget.after, UNKNOWN),
        gate=gate,
        warnings=(
            Notice("unidentifiable", f"The budget is incomplete, since the counts leave open {names}."),
            *budget.warnings,
        ),
    )
