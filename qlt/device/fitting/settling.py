"""From a rough fit to the hypothesis that the data choose around it: its features, its wander and its terms."""

from dataclasses import replace

import numpy as np
from scipy.linalg import LinAlgError

from qlt.arrays import Array
from qlt.device.fitting.circuit import with_circuit, with_trial_circuit
from qlt.device.fitting.free_maps import polished
from qlt.device.fitting.hypothesis import (
    CIRCUIT,
    NEGATIVE_RATES,
    OFFSET,
    ORDINARY,
    TLS_JUMPS,
    UNUSUAL,
    Feature,
    Hypothesis,
    Kind,
    terms_are_unusual,
)
from qlt.device.fitting.marginal import MarginalLikelihood
from qlt.device.fitting.posterior import Fit
from qlt.device.fitting.selection import chance_gain, choose_sizes, choose_terms, may_wander
from qlt.device.fitting.signals import idles
from qlt.device.fitting.solver import ROUGH, SETTLED, refine, refine_robustly, similar_dispersion, tolerance_for
from qlt.device.model.arrangement import LEAST_SWEEP
from qlt.device.model.terms import GENERAL

_MOST_ROUNDS = 8
_POOR_ROUNDS = 2
"""After these, or one fewer with no terms to choose, a fit that is still poor will stay so."""
_STEPS = 15
_ONE_WAY = (Kind.TLS_FALLS, Kind.TLS_RISES)
NO_TERMS = np.zeros(0, dtype=int)


def better(first: Fit, second: Fit) -> Fit:
    """By their evidence. That misleads when both are wrong, so what is unusual must also halve a poor fit's excess."""
    plain, rich = sorted((first, second), key=lambda fit: fit.hypothesis.odds(fit.device, fit.data))
    if _unusual_parts(plain) < _unusual_parts(rich):
        gain = (plain.misfits - rich.misfits)[:, 0] @ plain.stratum_precisions
        if (plain.excess or not plain.hypothesis.wander_sizes.any()) and gain < max(plain.excess / 2, UNUSUAL):
            return plain
    return rich if advantage(rich, plain) > 0 else plain


def advantage(rich: Fit, plain: Fit) -> float:
    """In evidence, less what a misfit that neither explains could lend to any addition."""
    return rich.evidence - plain.evidence - min(chance_gain(rich), chance_gain(plain))


def _unusual_parts(fit: Fit) -> int:
    return fit.hypothesis.unusual_parts(fit.device, fit.data)


def ordinary_features(fit: Fit) -> tuple[Feature, ...]:
    """Those that these experiments could show."""
    data, device = fit.data, fit.device
    waits, circuit = len(data.waits), fit.hypothesis.circuit
    features = [OFFSET] * (not (data.gates or circuit) and len(np.unique(data.times[data.free])) > 2)
    features += [Feature(Kind.CONTRAST)] * (
        (data.sweep_count > 1 or bool(data.calibrating.any() and not circuit)) and waits > 2
    )
    # In a lone sweep, a readout that drifts is a free curve, and would bend the decay.
    features += [Feature(Kind.READOUT_DRIFT)] * (waits >= LEAST_SWEEP and data.complete and not device.driven)
    for qubit in range(device.qubits):
        if waits > 2 and data.sees_coherence[qubit].any() and idles(fit, qubit):
            features.append(Feature(Kind.SPECTRUM, qubit))
        if data.sees_population[qubit].any() and not (data.sees_population & data.sees_coherence)[qubit].any():
            features.append(Feature(Kind.T1_CHANGED, qubit))
        if any(sequence.trains[qubit] for sequence, _ in data.runs):
            features += [Feature(Kind.OVERROTATION, qubit)] + [Feature(Kind.PULSE_LOSS, qubit)] * (
                data.pulse_error is None
            )
    return (*features, *(Feature(kind, system) for system in range(len(device.environment.tls)) for kind in TLS_JUMPS))


def with_features(fit: Fit, features: tuple[Feature, ...], marginal: MarginalLikelihood | None = None) -> Fit:
    """Add and drop these features one by one, for as long as the evidence grows."""
    untried = list(features)
    while untried:
        marginal = marginal or MarginalLikelihood.around(fit, NO_TERMS, fit.hypothesis.wander_sizes > 0, features)
        fit, held = (
            replace(fit, information=marginal.fit.information, informed_at=marginal.fit.informed_at),
            fit.hypothesis.features,
        )
        switching = {each.of for each in held if each.kind in TLS_JUMPS}
        untried = [each for each in untried if each in held or each.kind not in TLS_JUMPS or each.of not in switching]
        margins = {
            feature: marginal.gain(feature, fit.hypothesis) - feature.odds(fit.data) - chance_gain(fit)
            for feature in untried
        }
        # That is only an estimate, so a feature that is held by a narrow margin is tried without.
        promises = {each: ORDINARY - margin if each in held else margin for each, margin in margins.items()}
        if fit.excess:
            # Jumps change the beats far beyond first order, so where the fit is poor any gain is worth a trial.
            promises |= {
                each: marginal.gain(each, fit.hypothesis)
                for each in untried
                if each.kind in _ONE_WAY and each not in held
            }
        for feature in sorted(untried, key=lambda each: (each in held, -promises[each])):
            if promises[feature] > 0:
                untried.remove(feature)
                if (trial := _toggled(fit, feature)) and better(fit, trial) is trial:
                    fit, marginal = trial, None
                    break
        else:
            break
    return fit


def _toggled(fit: Fit, feature: Feature) -> Fit | None:
    """Fitted with the feature if it lacks it, or else without. None if that fit is singular."""
    if feature != CIRCUIT:
        starts = [fit.under(fit.hypothesis.toggled(feature))]
    else:
        # A circuit takes the place of a time offset. A small one needs only the trial directions.
        hypothesis = replace(fit.hypothesis, features=fit.hypothesis.features - {OFFSET} | {CIRCUIT})
        starts = [Fit.start(with_circuit(fit.device), hypothesis, fit.data)]
        starts += [fit.under(hypothesis)] * (fit.data.qubits <= 2)
    try:
        fits = [refine_robustly(polished(start), max(ROUGH / 4, tolerance_for(fit.excess)), _STEPS) for start in starts]
        return max(fits, key=lambda each: each.evidence)
    except LinAlgError:
        return None


def settle(fit: Fit, candidates: Array, search: bool, unusual: bool = True) -> tuple[Fit, MarginalLikelihood]:
    """Choose the hypothesis and fit under it, in turn, until the choice stands.

    ``candidates`` are the terms to test. With ``search`` features are tested too, and the ``unusual`` ones last.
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
        held = tuple(
            each for each in features if each in fit.hypothesis.features or each.kind in (Kind.SPECTRUM, *TLS_JUMPS)
        )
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
    for feature in (*circuit, *[NEGATIVE_RATES] * (unusual and fit.device.terms[-1].kind != GENERAL)):
        # It may be needed beside the wander, or in its place.
        gain, base = marginal.gain(feature, hypothesis), fit
        if hypothesis.wander_sizes.any() and not steady.excess:
            alone = marginal.gain(feature, replace(hypothesis, wander_sizes=0 * hypothesis.wander_sizes))
            gain, base = max(gain, alone + steady.evidence - fit.evidence), steady
        trial = _toggled(base, feature) if gain > max(feature.odds(fit.data), fit.excess / 2) else None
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
    """With the sizes of wander and of the pulses' errors, the dispersion and, if it is to ``choose``, the terms."""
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
        fit = refine(polished(fit.under(new)), max(tolerance_for(fit.excess), ROUGH / 10), _STEPS)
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
