"""From observations to the device that they demand, and no more."""

from dataclasses import dataclass, replace

import numpy as np

from qlt.arrays import Array
from qlt.device.fitting.aliases import likeliest_branch, rephased
from qlt.device.fitting.broken import broken_cells
from qlt.device.fitting.circuit import with_circuit, with_trial_circuit
from qlt.device.fitting.free_maps import polished
from qlt.device.fitting.general import general_fit, in_purest_gauge
from qlt.device.fitting.hypothesis import Hypothesis
from qlt.device.fitting.scatter import dispersions
from qlt.device.fitting.selection import Options, borne_out, choose_sizes, choose_terms, may_wander
from qlt.device.fitting.solver import ROUGH, Fit, refine, tolerance_for
from qlt.device.fitting.starts import first_fit
from qlt.device.model.device import Device
from qlt.device.model.observations import Observations
from qlt.device.model.terms import DeviceModel, Term
from qlt.estimates import Misfit

_MOST_ROUNDS = 8
_SETTLED = 0.2
"""The relative change of every size and dispersion at which the rounds end."""
_WORTH_A_LOOK = 0.1
"""Below this p-value of the named terms, the costly test for a general Lindbladian is made."""
_POOR_ROUNDS = 2
"""After these, or one fewer with no terms to choose, a fit that is still poor will stay so."""
_LONE_SWEEP = 3
"""With no more settings at any wait, a general Lindbladian is a free curve, and would absorb a hidden system."""
_PHASES_IN_DOUBT = 3.0
"""From this dispersion on, a group's phases are searched."""


@dataclass(frozen=True, eq=False)
class Selected:
    fit: Fit
    options: Options
    candidates: Array
    """The terms that were tested."""
    rivals: tuple[Device, ...] = ()
    broken_times: tuple[float, ...] = ()


def select_device(data: Observations, model: DeviceModel, dead: Array) -> Selected:
    """``dead`` marks the qubits without a readout."""
    terms = tuple(_muted(term) if dead[list(term.qubits)].all() else term for term in model.terms(data.qubits))
    fit, maps = first_fit(terms, data, model.search)
    if (broken := broken_cells(fit)).any():
        fit, maps = first_fit(terms, data.cells(~broken), model.search)
    fit, rivals = likeliest_branch(refine(fit, max(ROUGH, tolerance_for(fit.excess))), maps)
    if fit.hypothesis.dispersion.max() > _PHASES_IN_DOUBT and may_wander(fit).any():
        fit = rephased(fit) or fit
    candidates = np.flatnonzero([model.search and not term.required for term in terms])
    settings = np.count_nonzero(data.shots[~data.calibrating], axis=(1, 2, 3)).max()
    may_be_general = model.search and data.qubits <= 2 and not dead.any() and settings > _LONE_SWEEP
    # A start with every Hamiltonian term is tested at once, which saves settling a model that is about to be dropped.
    general = general_fit(fit) if may_be_general and fit.hypothesis.present[candidates].sum() > 2 else None
    if general is None:
        selected = settle(fit, candidates)
        fit = selected.fit
        doubt = fit.hypothesis.present[candidates].any() or sum(fit.misfits, Misfit()).p_value < _WORTH_A_LOOK
        general = general_fit(fit) if may_be_general and doubt else None
    if general:
        selected = settle(general, candidates[:0])
        selected = replace(selected, fit=replace(in_purest_gauge(selected.fit), convergence=selected.fit.convergence))
    return replace(selected, rivals=tuple(rivals), broken_times=tuple(data.times[broken].tolist()))


def _muted(term: Term) -> Term:
    """Of an unread qubit only the population shows, through its neighbours. Its other terms could only fit noise."""
    return term if term.kind in ("relaxation", "excitation") else replace(term, generator=0 * term.generator)


def settle(fit: Fit, candidates: Array) -> Selected:
    """Choose the hypothesis and fit under it, in turn, until the choice stands."""
    several = fit.data.several_times
    if several and not fit.hypothesis.circuit and not len(fit.device.circuit_directions):
        fit = Fit.start(with_trial_circuit(fit.device), fit.hypothesis, fit.data)
    for count in range(_MOST_ROUNDS):
        old, wander = fit.hypothesis, may_wander(fit, count > 0 and fit.excess > 0)
        options = Options.around(fit, candidates, wander, not old.circuit)
        fit = options.fit
        new = choose_sizes(options, old, wander)
        # Before the wander is fitted, it would pass for terms.
        if count or old.dispersion.max() == 1 or not wander.any():
            new = choose_terms(options, new, candidates, fit.excess)
            if (new.present != old.present).any():
                new = choose_sizes(options, new, wander & new.present[fit.device.wandering])
        fit = _optimum(fit.under(new), fit.excess)
        dispersion = dispersions(fit.misfits)
        steady = np.allclose(dispersion, new.dispersion, rtol=_SETTLED)
        same = (new.present == old.present).all() and (dispersion.max() == 1 or (count and _similar_sizes(old, new)))
        hopeless = fit.excess > 0 and count >= _POOR_ROUNDS - (not len(candidates))
        if (steady and (same or hopeless)) or count == _MOST_ROUNDS - 1:
            if (
                several
                and not old.circuit
                and (freedom := options.demand(fit.device.index["circuit"], new, fit.excess))
            ):
                after = _optimum(Fit.start(with_circuit(fit.device), replace(new, circuit=True), fit.data), fit.excess)
                if borne_out(fit, after, freedom):
                    return settle(after, candidates)
            break
        fit = fit.under(replace(new, dispersion=dispersion))
    return Selected(fit, options, candidates)


def _optimum(fit: Fit, excess: float) -> Fit:
    return refine(polished(fit), tolerance_for(excess))


def _similar_sizes(old: Hypothesis, new: Hypothesis) -> bool:
    return np.allclose(old.wander_sizes, new.wander_sizes, rtol=2 * _SETTLED, atol=0)
