"""The error budget: where the process infidelity of a wait or a gate comes from, and what would remove it.

Beyond first order, errors do not add. So the kinds of error are switched on one after another, from the hardest to
remove to the easiest, and each is charged with what it adds. The parts then add up exactly, and those of relaxation
and dephasing are what is left on a device with no other fault.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
from scipy.linalg import expm

from qlt.algebra.lindblad import build_generator, split_generator
from qlt.algebra.pauli import pauli_labels, qubits_of
from qlt.arrays import Array
from qlt.counts.table import GATES
from qlt.device.results import MarkovianFit
from qlt.errors import QltError
from qlt.estimates import Estimate
from qlt.predictions.draws import drawn, may_be_zero, summarized
from qlt.predictions.gates import Intent, angle_between, intent_of, rotation_angle
from qlt.predictions.learned import Learned
from qlt.predictions.pieces import ECHO, RECALIBRATION, REMEDIES, STAGGERED_ECHO, Piece, cut
from qlt.threads import one_thread
from qlt.wording import listed

_DECAYS = ("relaxation", "dephasing")
_UNKNOWN = Estimate.bare(np.array(np.nan))[()]
_FIRST_OPEN_KIND = {
    "relaxation": "relaxation",
    "decoherence": "dephasing",
    "further": "rest",
    "couplings": "ZZ coupling",
    "detunings": "detuning",
}


@dataclass(frozen=True)
class GateComparison:
    """One repetition of the gate against the intended one."""

    name: str
    """Such as ``X90``, ``X90 I`` or ``CZ``."""
    guessed: bool
    """The user named no gate, and this is the nearest usual one."""
    error_per_gate: Estimate
    """The average gate infidelity, as randomized benchmarking quotes it: d/(d + 1) of the process infidelity."""
    over_rotation: Estimate
    """The angle turned less the intended one, in radians."""
    tilt: Estimate
    """The angle between the axis and the intended one, in radians; NaN for an idle gate. The axis is known only
    relative to the pulses that prepare and measure, so a tilt is partly a matter of gauge, as its interval shows."""


@dataclass(frozen=True)
class ErrorBudget:
    """Every estimate is a scalar with a 95% interval, and NaN if it rests on a number that the counts leave open."""

    duration: float
    time_unit: str | None
    total: Estimate
    """The process infidelity against the intended gate, or against doing nothing."""
    parts: dict[str, Estimate]
    """They add up to ``total``. The names are for display, such as ``dephasing of qubit 2``. A part is negative if it
    undoes another, as a phase can once it passes a quarter turn."""
    removed_by: dict[str, tuple[str, ...]]
    """For each part, the keys of ``after`` that remove it."""
    after: dict[str, Estimate]
    """The total that is left after a ``recalibration`` and, for a wait, after an ``echo`` (ideal X pulses on all
    qubits at once) or a ``staggered echo`` (on each qubit at other times, which also cancels ZZ)."""
    gate: GateComparison | None = None
    warnings: tuple[str, ...] = ()

    def __str__(self) -> str:
        rows = []
        if self.gate:
            gate, degrees = self.gate, 180 / np.pi
            rows += [
                (
                    f"error per gate against {gate.name}{' (the nearest usual gate)' * gate.guessed}",
                    gate.error_per_gate,
                ),
                ("over-rotation in degrees", gate.over_rotation.scaled(degrees)),
                ("tilt in degrees", gate.tilt.scaled(degrees)),
            ]
        rows.append((f"process infidelity of {self.duration:g} {self.time_unit or 'time units'}", self.total))
        rows += [(f"  {name}", part) for name, part in self.parts.items()]
        rows += [(f"left after {name}", left) for name, left in self.after.items()]
        width = max(len(name) for name, _ in rows)
        return "\n".join([*(f"{name:{width}}  {_text(estimate)}" for name, estimate in rows), *self.warnings])


def _text(estimate: Estimate) -> str:
    interval = "" if np.isnan(estimate.low) else f"  ({estimate.low:.3g} to {estimate.high:.3g})"
    return "not determined" if np.isnan(estimate.value) else f"{estimate.value:<9.3g}{interval}".rstrip()


@one_thread
def budget_of(learned: Learned, duration: float | None = None, gate: object = None) -> ErrorBudget:
    """``qlt.error_budget``, for a result that is already in memory: ``budget_of(Learned.of(analysis), duration)``."""
    if duration is None and learned.time_unit != GATES:
        raise QltError("the budget of a wait needs its duration, in the time unit of the counts")
    duration = 1 if duration is None else duration
    intended = (intent := intent_of(learned, duration, gate)).hamiltonian
    generators = drawn(learned.fit.generator, learned.errors(), turning=bool(intended.any()))
    base, pieces = build_generator(intended), cut(generators, intended)
    infidelity = _infidelity_against(base, duration)
    doubtful = (each.generators for each in pieces if each.kind not in _DECAYS and may_be_zero(each.generators))
    certain = generators - sum(doubtful)
    shares = dict(_shares(pieces, base, infidelity))
    left = {RECALIBRATION: sum(shares[each.name] for each in pieces if RECALIBRATION not in REMEDIES[each.kind])}
    if not intended.any():
        left |= {name: _infidelity(maps, np.eye(len(base))) for name, maps in _echoes(generators, duration)}
    budget = ErrorBudget(
        float(duration),
        learned.time_unit,
        summarized(infidelity(generators), least=0, also=infidelity(certain)),
        {each.name: _part(each, shares[each.name]) for each in pieces},
        {each.name: tuple(name for name in REMEDIES[each.kind] if name in left) for each in pieces},
        {name: summarized(np.asarray(draws), least=0) for name, draws in left.items()},
        _compare(intent, gate is None, generators, certain) if intent.name else None,
        (*learned.caveats, *_cost_of_memory(learned.fit, base, duration), *intent.warnings),
    )
    if learned.fit.generator_errors is None:
        budget = _without_covariance(budget)
    return _without_open_numbers(budget, pieces, learned.open_numbers())


def _infidelity(maps: Array, target: Array) -> Array:
    return (1 - np.einsum("kij,ij->k", maps, target) / len(target)).clip(max=1)


def _evolved(generators: Array, duration: float) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):  # A draw with a negative rate grows without bound.
        return np.nan_to_num(expm(generators * duration)).clip(-2, 2)


def _infidelity_against(base: Array, duration: float) -> Callable[[Array], Array]:
    target = expm(base * duration)
    return lambda generators: _infidelity(_evolved(generators, duration), target)


def _shares(pieces: list[Piece], base: Array, infidelity: Callable[[Array], Array]) -> Iterator[tuple[str, Array]]:
    """Pieces of one kind are switched on in both orders, and charged the mean."""
    so_far, reached = base, np.zeros(len(pieces[0].generators))
    for _, group in groupby(pieces, lambda each: each.kind):
        kind = list(group)
        whole = sum((each.generators for each in kind), start=so_far)
        end = infidelity(whole) if any(each.generators.any() for each in kind) else reached
        steps = []
        for order in (kind, kind[::-1]):
            partial = [sum((each.generators for each in order[:k]), start=so_far) for k in range(1, len(order))]
            steps.append(np.diff([reached, *map(infidelity, partial), end], axis=0))
        yield from zip((each.name for each in kind), (steps[0] + steps[1][::-1]) / 2, strict=True)
        so_far, reached = whole, end


def _echoes(generators: Array, duration: float) -> Iterator[tuple[str, Array]]:
    """Between two X pulses on a qubit, its Y and Z have the other sign."""
    qubits = qubits_of(generators)
    flips = np.array([[-1 if letter in "YZ" else 1 for letter in label] for label in pauli_labels(qubits)]).T
    for name, levels in [(ECHO, [flips.prod(axis=0)]), (STAGGERED_ECHO, list(flips))][:qubits]:
        maps = _evolved(generators, duration / 2 ** len(levels))
        for signs in levels:
            maps = (maps * np.outer(signs, signs)) @ maps
        yield name, maps


def _cost_of_memory(fit: MarkovianFit, base: Array, duration: float) -> Iterator[str]:
    """Memory is no part of the budget, since its cost depends on what came before the wait."""
    if fit.joint_generator is not None and not np.isnan([fit.t1.value, fit.t2.value, fit.detunings.value]).any():
        joint = _evolved(fit.joint_generator, duration)
        seen = joint[::4, ::4] + (fit.hidden_polarization or 0) * joint[::4, 3::4]
        total = _infidelity(seen[None], expm(base * duration))[0]
        yield f"With the hidden system that was found, the process infidelity is about {100 * total:.3g}%."


def _compare(intent: Intent, guessed: bool, generators: Array, certain: Array) -> GateComparison:
    terms, intended = split_generator(generators)[0] * intent.period, intent.hamiltonian * intent.period
    infidelity, dim = _infidelity_against(build_generator(intent.hamiltonian), intent.period), 2 ** qubits_of(terms)
    error = summarized(infidelity(generators), least=0, also=infidelity(certain)).scaled(dim / (dim + 1))
    excess = rotation_angle(terms) - rotation_angle(intended)
    if not (intended.any() and terms[0].any()):
        return GateComparison(
            intent.name, guessed, error, summarized(excess, also=0 if may_be_zero(terms) else None), _UNKNOWN
        )
    sideways = terms - np.outer(terms @ intended, intended) / (intended @ intended)
    tilt = summarized(angle_between(terms, intended), also=0 if may_be_zero(sideways) else None)
    return GateComparison(intent.name, guessed, error, summarized(excess), tilt)


def _part(piece: Piece, draws: Array) -> Estimate:
    if piece.kind in _DECAYS:
        return summarized(draws, least=0)
    return summarized(draws, also=0 if may_be_zero(piece.generators) else None)


def _without_covariance(budget: ErrorBudget) -> ErrorBudget:
    warning = "This run was stored without correlations, so intervals are rough. Analyse its counts again for better."
    rest = Estimate.bare(budget.parts["rest"].value)[()]
    return replace(budget, parts=budget.parts | {"rest": rest}, warnings=(*budget.warnings, warning))


def _without_open_numbers(budget: ErrorBudget, pieces: list[Piece], unknown: dict[str, list[str]]) -> ErrorBudget:
    """A part rests on its own kind and on all that were switched on before it."""
    if not unknown:
        return budget
    kinds, gate = list(REMEDIES), budget.gate
    first = min(kinds.index(_FIRST_OPEN_KIND[kind]) for kind in unknown)
    if gate and unknown.keys() <= {"relaxation", "decoherence"}:
        gate = replace(gate, error_per_gate=_UNKNOWN)
    elif gate:
        gate, first = replace(gate, error_per_gate=_UNKNOWN, over_rotation=_UNKNOWN, tilt=_UNKNOWN), 0
    names = listed([name for each in unknown.values() for name in each])
    return replace(
        budget,
        total=_UNKNOWN,
        parts=budget.parts | {each.name: _UNKNOWN for each in pieces if kinds.index(each.kind) >= first},
        after=dict.fromkeys(budget.after, _UNKNOWN),
        gate=gate,
        warnings=(f"The budget is incomplete, since the counts leave open {names}.", *budget.warnings),
    )
