"""The features that a dataset could show, and the trials that add or drop them."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.linalg import LinAlgError
from scipy.optimize import nnls

from qlt.device.fitting.circuit import with_circuit
from qlt.device.fitting.free_maps import polished
from qlt.device.fitting.hypothesis import (
    CIRCUIT,
    OFFSET,
    ORDINARY,
    TLS_JUMPS,
    Feature,
    Kind,
)
from qlt.device.fitting.marginal import MarginalLikelihood
from qlt.device.fitting.posterior import Fit
from qlt.device.fitting.ranking import better
from qlt.device.fitting.selection import chance_gain
from qlt.device.fitting.signals import idles
from qlt.device.fitting.solver import ROUGH, refine_robustly, tolerance_for
from qlt.device.model.dataset import LEAST_SWEEP
from qlt.device.model.spectrum import LORENTZIAN
from qlt.device.model.terms import find

TRIAL_STEPS = 15
NO_TERMS = np.zeros(0, dtype=int)
_NEAR_IN_CHI2 = 100.0
"""A start this near to a fit is worth a trial, since scale and readout will take up most of the difference."""
_ONE_WAY = (Kind.TLS_FALLS, Kind.TLS_RISES)


def ordinary_features(fit: Fit) -> tuple[Feature, ...]:
    """Return the ordinary features that these experiments could show."""
    data, device, circuit = fit.data, fit.device, fit.hypothesis.circuit
    curves, compared = len(data.waits) > 2, data.sweep_count > 1 or (data.calibrating.any() and not circuit)
    possible = {
        OFFSET: len(np.unique(data.times[data.free])) > 2 and not (data.gates or circuit),
        Feature(Kind.CONTRAST): curves and compared and not data.scales_differ,
        # In a lone sweep, a readout that drifts is a free curve, and would bend the decay.
        Feature(Kind.READOUT_DRIFT): len(data.waits) >= LEAST_SWEEP and data.complete and not device.driven,
    }
    for qubit, (population, coherence) in enumerate(zip(data.sees_population, data.sees_coherence, strict=True)):
        pulsed = any(sequence.trains[qubit] for sequence, _ in data.runs)
        possible |= {
            Feature(Kind.SPECTRUM, qubit): curves and coherence.any() and idles(fit, qubit),
            Feature(Kind.LORENTZIAN, qubit): curves
            and LORENTZIAN in device.environment.noise_rates
            and pulsed
            and idles(fit, qubit),
            Feature(Kind.T1_CHANGED, qubit): population.any() and not (population & coherence).any(),
            Feature(Kind.OVERROTATION, qubit): pulsed,
            Feature(Kind.PULSE_LOSS, qubit): pulsed and data.pulse_error is None,
        }
    jumps = (Feature(kind, system) for system in range(len(device.environment.tls)) for kind in TLS_JUMPS)
    return (*(feature for feature, shown in possible.items() if shown), *jumps)


def with_features(fit: Fit, features: tuple[Feature, ...]) -> Fit:
    """Refit with those of the features that the evidence keeps.

    A Lorentzian line is tried only where a spectrum has stood, so that it gives a steady qubit no second chance of one.
    """
    lines = [each for each in features if each.kind is Kind.LORENTZIAN and each not in fit.hypothesis.features]
    fit = _one_by_one(fit, tuple(each for each in features if each not in lines))
    for line in lines:
        if Feature(Kind.SPECTRUM, line.of) in fit.hypothesis.features:
            fit = _with_line_for_spectrum(_one_by_one(fit, features, [line]), line)
        if line in (held := fit.hypothesis.features):
            # What was added before the line may only have stood in for it.
            fit = _one_by_one(fit, features, [each for each in features if each in held])
    return fit


def _one_by_one(fit: Fit, features: tuple[Feature, ...], only: list[Feature] | None = None) -> Fit:
    """Add and drop the features, or ``only`` some of them, for as long as the evidence grows."""
    untried = only or list(features)
    while untried:
        marginal = MarginalLikelihood.around(fit, NO_TERMS, fit.hypothesis.wander_sizes > 0, features)
        fit = replace(fit, information=marginal.fit.information, informed_at=marginal.fit.informed_at)
        held = fit.hypothesis.features
        switching = {each.of for each in held if each.kind in TLS_JUMPS}
        untried = [each for each in untried if each in held or each.kind not in TLS_JUMPS or each.of not in switching]
        promises = {each: _promise(marginal, each) for each in untried}
        for feature in sorted(untried, key=lambda each: (each in held, -promises[each])):
            if promises[feature] > 0:
                untried.remove(feature)
                if (trial := toggled(fit, feature)) and better(fit, trial) is trial:
                    fit = trial
                    break
        else:
            break
    return fit


def _with_line_for_spectrum(fit: Fit, line: Feature) -> Fit:
    """A spectrum can follow two exponential decays well enough to hide that a Lorentzian line is all that they need."""
    spectrum, data, environment = Feature(Kind.SPECTRUM, line.of), fit.data, fit.device.environment
    # The nearest such decays, by least squares on the exponents where a coherence is left.
    vector, white = fit.device.vector.copy(), find(fit.device.terms, "dephasing", line.of)
    filters = data.filters(environment.noise_rates)[line.of]
    exponents = filters @ environment.noise_variances[line.of] + 2 * vector[white] * data.times
    left = np.exp(-exponents) * data.sees_coherence[line.of]
    shapes = np.column_stack([2 * data.times, filters[:, -1]])
    weights = left * np.sqrt(data.shots.sum(axis=(1, 2, 3)) * fit.precisions)
    sizes, miss = nnls(weights[:, None] * shapes, weights * exponents)
    if miss**2 > _NEAR_IN_CHI2:
        return fit
    vector[[white, *line.parameters(fit.device, data)]] = sizes
    hypothesis = replace(fit.hypothesis, features=fit.hypothesis.features - {spectrum} | {line})
    with suppress(LinAlgError):
        trial = refine_robustly(fit.under(hypothesis, fit.device.at(vector)), ROUGH / 4, TRIAL_STEPS)
        return better(fit, trial)
    return fit


def _promise(marginal: MarginalLikelihood, feature: Feature) -> float:
    """Return a score that is above zero if adding the feature, or dropping it, is worth a trial."""
    fit = marginal.fit
    gain = marginal.gain(feature, fit.hypothesis)
    margin = gain - feature.odds(fit.data) - chance_gain(fit)
    if feature in fit.hypothesis.features:
        # The gain is only an estimate, so a feature that is held by a narrow margin is tried without.
        return ORDINARY - margin
    # Jumps change the beats far beyond first order, so where the fit is poor any gain will do.
    return gain if fit.excess and feature.kind in _ONE_WAY else margin


def toggled(fit: Fit, feature: Feature) -> Fit | None:
    """Refit with the feature if the fit lacks it, or else without. None if that fit is singular."""
    if feature != CIRCUIT:
        starts = [fit.under(fit.hypothesis.toggled(feature))]
    else:
        # A circuit takes the place of a time offset. A small one needs only the trial directions.
        hypothesis = replace(fit.hypothesis, features=fit.hypothesis.features - {OFFSET} | {CIRCUIT})
        starts = [Fit.start(with_circuit(fit.device), hypothesis, fit.data)]
        starts += [fit.under(hypothesis)] * (fit.data.qubits <= 2)
    try:
        fits = [
            refine_robustly(polished(start), max(ROUGH / 4, tolerance_for(fit.excess)), TRIAL_STEPS) for start in starts
        ]
        return max(fits, key=lambda each: each.evidence)
    except LinAlgError:
        return None
