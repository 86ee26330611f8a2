"""From a rough fit to the hypothesis that the data choose around it: its features, its wander and its terms."""

from dataclasses import replace

import numpy as np

from qlt.arrays import Array
from qlt.device.fitting.circuit import with_trial_circuit
from qlt.device.fitting.features import TRIAL_STEPS, ordinary_features, toggled, with_features
from qlt.device.fitting.free_maps import polished
from qlt.device.fitting.hypothesis import (
    CIRCUIT,
    NEGATIVE_RATES,
    NOISES,
    TLS_JUMPS,
    UNUSUAL,
    Feature,
    Hypothesis,
    terms_are_unusual,
)
from qlt.device.fitting.marginal import MarginalLikelihood
from qlt.device.fitting.posterior import Fit
from qlt.device.fitting.ranking import better
from qlt.device.fitting.selection import choose_sizes, choose_terms, may_wander
from qlt.device.fitting.solver import ROUGH, SETTLED, refine, similar_dispersion, tolerance_for
from qlt.device.model.terms import GENERAL

_MOST_ROUNDS = 8
_POOR_ROUNDS = 2
"""After so many rounds, or one fewer with no terms to choose, a fit that is still poor will stay so."""


def settle(fit: Fit, candidates: Array, search: bool, unusual: bool = True) -> tuple[Fit, MarginalLikelihood]:
    """Choose the hypothesis and fit under it, in turn, until the choice stands.

    ``candidates`` are the terms to test. With ``search`` features are tested too, and the ``unusual`` ones last.
    Each of those two that is added starts the choice anew, so it is made three times at most.
    """
    circuit = (CIRCUIT,) * (unusual and fit.data.several_times and not fit.hypothesis.circuit)
    if circuit and not len(fit.device.circuit_directions):
        fit = Fit.start(with_trial_circuit(fit.device), fit.hypothesis, fit.data)
    features = ordinary_features(fit) if search else ()
    fit = fit.informed(_every_parameter(fit, candidates, features + circuit))
    tested = features + circuit
    fit = steady = with_features(fit, features)
    # An idle first gets all that is ordinary. A start that needs further terms has them chosen at once.
    choose = bool(fit.hypothesis.present[candidates].any())
    fit, marginal = _with_wander(fit, candidates, tested, choose)
    if fit.hypothesis.wander_sizes.any():
        # Wander may be what a feature stood in for.
        held = tuple(each for each in features if each in fit.hypothesis.features or each.kind in (*NOISES, *TLS_JUMPS))
        if (again := with_features(fit, held)).hypothesis.features != fit.hypothesis.features:
            fit, marginal = _with_wander(again, candidates, tested, choose)
    best, hypothesis = (fit, marginal), fit.hypothesis
    if fit.data.lone_sweeps and terms_are_unusual(fit.data) and not hypothesis.overdispersed:
        return best
    if (terms := choose_terms(marginal, hypothesis, candidates, fit.excess).present).sum() > hypothesis.present.sum():
        richer = refine(fit.under(replace(hypothesis, present=terms)), ROUGH)
        found = _with_wander(
            with_features(richer, tuple(each for each in features if each in hypothesis.features)), candidates, tested
        )
        best = found if better(fit, found[0]) is found[0] else best
    signed = unusual and fit.device.terms[-1].kind != GENERAL and NEGATIVE_RATES not in hypothesis.features
    for feature in (*circuit, *[NEGATIVE_RATES] * signed):
        # It may be needed beside the wander, or in its place.
        gain, base = marginal.gain(feature, hypothesis), fit
        if hypothesis.wander_sizes.any() and not steady.excess:
            alone = marginal.gain(feature, replace(hypothesis, wander_sizes=0 * hypothesis.wander_sizes))
            gain, base = max(gain, alone + steady.evidence - fit.evidence), steady
        trial = toggled(base, feature) if gain > max(feature.odds(fit.data), fit.excess / 2) else None
        if trial and better(best[0], trial) is trial:
            return settle(trial, candidates, search)
    return best


def _every_parameter(fit: Fit, candidates: Array, features: tuple[Feature, ...]) -> Array:
    """One information then serves every test."""
    own = [feature.parameters(fit.device, fit.data) for feature in features]
    return np.unique(np.concatenate([fit.prior.free, candidates, *own]))


def _with_wander(
    fit: Fit, candidates: Array, features: tuple[Feature, ...], choose: bool = True, steady: bool = False
) -> tuple[Fit, MarginalLikelihood]:
    """Fit the sizes of wander and of the pulses' errors, the dispersion and, if it is to ``choose``, the terms."""
    start = fit
    for count in range(_MOST_ROUNDS):
        old, wander = fit.hypothesis, may_wander(fit, count > 0 and fit.excess > 0) & (not steady)
        marginal = MarginalLikelihood.around(fit, candidates, wander, features)
        fit = marginal.fit
        new = choose_sizes(marginal, old, wander)
        # Before the wander is fitted, it would pass for terms.
        if choose and (count or not old.overdispersed or not wander.any()):
            new = choose_terms(marginal, new, candidates, fit.excess)
            if (new.present != old.present).any():
                new = choose_sizes(marginal, new, wander & new.present[fit.device.wandering])
        fit = refine(polished(fit.under(new)), max(tolerance_for(fit.excess), ROUGH / 10), TRIAL_STEPS)
        after = fit.reweighted()
        if (
            new.wander_sizes.any()
            and not start.hypothesis.wander_sizes.any()
            and after.evidence < start.evidence - UNUSUAL
        ):
            # The quadratic promised what so large a wander cannot give.
            return _with_wander(start, candidates, features, choose, steady=True)
        stands = similar_dispersion(after.hypothesis.dispersion, new.dispersion)
        same = (new.present == old.present).all() and (
            not after.hypothesis.overdispersed or (count and _alike(old, new))
        )
        hopeless = fit.excess > 0 and count >= _POOR_ROUNDS - (not len(candidates))
        if (stands and (same or hopeless)) or count == _MOST_ROUNDS - 1:
            break
        fit = after
    return refine(fit, tolerance_for(fit.excess)), marginal


def _alike(old: Hypothesis, new: Hypothesis) -> bool:
    return np.allclose(old.wander_sizes, new.wander_sizes, rtol=2 * SETTLED, atol=0)
