"""From a dataset to the device that it demands, and no more: the ordinary explanations first, ranked by evidence."""

from dataclasses import dataclass, replace

import numpy as np

from qlt.arrays import Array
from qlt.device.fitting.aliases import likeliest_branch, rephased
from qlt.device.fitting.broken import broken_cells
from qlt.device.fitting.features import NO_TERMS, ordinary_features, with_features
from qlt.device.fitting.general import general_fit, in_purest_gauge
from qlt.device.fitting.hidden import Explained, with_hidden_systems
from qlt.device.fitting.hypothesis import Hypothesis
from qlt.device.fitting.marginal import MarginalLikelihood
from qlt.device.fitting.posterior import Fit
from qlt.device.fitting.ranking import advantage, better
from qlt.device.fitting.selection import may_wander
from qlt.device.fitting.settling import settle
from qlt.device.fitting.signals import idles
from qlt.device.fitting.solver import ROUGH, refine, tolerance_for
from qlt.device.fitting.starts import Starts, adequate, screened
from qlt.device.fitting.third_level import third_level_start, with_leakage
from qlt.device.model.dataset import Dataset
from qlt.device.model.space import MOST_LEAKY_QUBITS
from qlt.device.model.terms import DeviceModel, Term

_WORTH_A_LOOK = 0.1
"""Below this p-value of the named terms, the costly test for a general Lindbladian is made."""
_REPHASING_DISPERSION = 3.0
"""From this dispersion on, a group's phases are searched."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Selected(Explained):
    marginal: MarginalLikelihood
    candidates: Array
    """The terms that were tested."""
    broken: Dataset
    """The cells that were set aside."""


def select_device(data: Dataset, model: DeviceModel, dead: Array) -> Selected:
    """``dead`` marks the qubits without a readout."""
    terms = tuple(_muted(term) if dead[list(term.qubits)].all() else term for term in model.terms(data.qubits))
    found = _on_all_levels(terms, data, model.search, dead)
    if (broken := broken_cells(found.fit)).any():
        found = _on_all_levels(terms, data.cells(~broken), model.search, dead)
    fit, candidates = _with_phase_jumps(found.fit), np.flatnonzero([model.search and not t.required for t in terms])
    plain = not (found.supports or dead.any() or data.lone_sweeps or fit.device.space.levels == 3)
    may_be_general = model.search and data.qubits <= 2 and plain
    # A start with every Hamiltonian term is tested at once, which saves settling a model that is about to be dropped.
    general = general_fit(fit) if may_be_general and fit.hypothesis.present[candidates].sum() > 2 else None
    if general is None:
        fit, marginal = settle(fit, candidates, model.search)
        in_question = fit.hypothesis.present[candidates].any() or fit.misfit.p_value < _WORTH_A_LOOK
        general = general_fit(fit) if may_be_general and in_question else None
    if general:
        fit, marginal = settle(general, candidates := NO_TERMS, search=False)
        fit = replace(in_purest_gauge(fit), convergence=fit.convergence)
    return Selected(
        fit,
        found.supports,
        found.rivals,
        found.leak_signals,
        marginal=marginal,
        candidates=candidates,
        broken=data.cells(broken),
    )


def _muted(term: Term) -> Term:
    """Of an unread qubit only the population shows, through its neighbours. Its other terms could only fit noise."""
    return term if term.kind in ("relaxation", "excitation") else replace(term, generator=0 * term.generator)


def _on_all_levels(terms: tuple[Term, ...], data: Dataset, search: bool, dead: Array) -> Explained:
    """First on two levels, with 2 taken for 1. A third follows where the data show it, or a repeated gate needs it."""
    lower = data.cells(data.raised == 0) if data.raised.any() else data
    starts = Starts(terms, lower if len(lower.waits) else data, search and bool(len(lower.waits)))
    found = _explained(starts, dead) if len(lower.waits) else Explained(starts.idle)
    if data.qubits > MOST_LEAKY_QUBITS or not (data.shows_level_2 or (data.gates and search)):
        return found
    idle = _without_stand_ins(found.fit, starts) if data.gates or data.qubits > 1 else found.fit
    if data.shows_level_2:
        # Beside two qutrits there is no room for a defect.
        found = Explained(idle) if data.qubits > 1 and len(found.fit.device.polarization) else found
        plain = idle is found.fit
        device, hypothesis = found.fit.device.steady_on(data), found.fit.hypothesis
        lifted = screened(third_level_start(device, hypothesis, data))
        found = Explained(lifted, found.supports)
        idle = lifted if plain else screened(third_level_start(idle.device.steady_on(data), idle.hypothesis, data))
    return with_leakage(found, idle, _judged) if search else found


def _without_stand_ins(fit: Fit, starts: Starts) -> Fit:
    """Refit without the two-level systems and the circuit that may have followed a leak."""
    device = fit.device
    if not (len(device.polarization) or (fit.data.gates and (len(device.environment.tls) or fit.hypothesis.circuit))):
        return fit
    plain = starts.bare(device)
    return screened(Fit.start(plain, Hypothesis.steady(plain), fit.data))


def _explained(starts: Starts, dead: Array) -> Explained:
    """Fit the idle with all that is ordinary for it, unless that falls short and a richer start does better."""
    best = _grown(starts.idle, starts, dead) if starts.idle_is_near else None
    if best and adequate(best.fit) and (starts.data.complete or not starts.data.gates):
        return best
    for start in starts.richer(best is None):
        if best is None or starts.promising(start, best.fit):
            other = _grown(start, starts, dead)
            best = other if best is None or better(best.fit, other.fit) is other.fit else best
    assert best is not None
    # The circuit's fit may only have found the rates that the idle's start had missed.
    if best.fit.hypothesis.circuit and (plain := starts.without_circuit(best.fit)):
        other = _grown(plain, starts, dead)
        best = other if better(best.fit, other.fit) is other.fit else best
    return best


def _grown(start: Fit, starts: Starts, dead: Array) -> Explained:
    """Fit a start on the likeliest branch of its frequencies, and with the two-level systems of each idling qubit."""
    fit = screened(start)
    fit, rivals = likeliest_branch(refine(fit, max(ROUGH, tolerance_for(fit.excess))), starts)
    if fit.data.by_job:
        fit = settle(_with_phase_jumps(fit), NO_TERMS, search=False, unusual=False)[0]
    known = Explained(fit)
    for qubit in np.flatnonzero(~dead & starts.search).tolist():
        if idles(known.fit, qubit):
            known = with_hidden_systems(known, qubit, _judged)
    if known.fit is not fit:
        fit, rivals = likeliest_branch(known.fit, starts)
    return Explained(fit, known.supports, (*known.rivals, *rivals))


def _judged(rich: Fit, plain: Fit) -> float:
    if rich.data.lone_sweeps:
        return advantage(*(with_features(fit, ordinary_features(fit)) for fit in (rich, plain)))
    return advantage(
        *(settle(_with_phase_jumps(fit), NO_TERMS, search=True, unusual=False)[0] for fit in (rich, plain))
    )


def _with_phase_jumps(fit: Fit) -> Fit:
    uncertain = fit.data.by_job or (
        np.max(fit.hypothesis.dispersion) > _REPHASING_DISPERSION and not fit.data.lone_sweeps
    )
    return rephased(fit) if uncertain and may_wander(fit).any() else fit
