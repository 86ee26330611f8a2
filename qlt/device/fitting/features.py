"""The features that a dataset could show, and the trials that add or drop them."""

from dataclasses import replace

import numpy as np
from scipy.linalg import LinAlgError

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

TRIAL_STEPS = 15
NO_TERMS = np.zeros(0, dtype=int)
_ONE_WAY = (Kind.TLS_FALLS, Kind.TLS_RISES)


def ordinary_features(fit: Fit) -> tuple[Feature, ...]:
    """Those that these experiments could show."""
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
    """Add and drop these features one by one, for as long as the evidence grows."""
    untried = list(features)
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
                    # In the spectrum's place, it has yet to beat no noise at all.
                    untried += [feature] * (feature.kind is Kind.LORENTZIAN and feature not in held)
                    fit = trial
                    break
        else:
            break
    return fit


def _promise(marginal: MarginalLikelihood, feature: Feature) -> float:
    """Above zero if adding the feature, or dropping it, is worth a trial."""
    fit = marginal.fit
    gain = marginal.gain(feature, fit.hypothesis)
    margin = gain - feature.odds(fit.data) - chance_gain(fit)
    if feature in fit.hypothesis.features:
        # The gain is only an estimate, so a feature that is held by a narrow margin is tried without.
        return ORDINARY - margin
    if feature.kind is Kind.LORENTZIAN and Feature(Kind.SPECTRUM, feature.of) in fit.hypothesis.features:
        return max(margin, ROUGH)  # It may take the spectrum's place.
    # Jumps change the beats far beyond first order, so where the fit is poor any gain will do.
    return gain if fit.excess and feature.kind in _ONE_WAY else margin


def toggled(fit: Fit, feature: Feature) -> Fit | None:
    """Fitted with the feature if it lacks it, or else without. None if that fit is singular."""
    if feature != CIRCUIT:
        hypothesis, spectrum = fit.hypothesis.toggled(feature), Feature(Kind.SPECTRUM, feature.of)
        starts = [fit.under(hypothesis)]
        if feature.kind is Kind.LORENTZIAN and {feature, spectrum} <= hypothesis.features:
            starts.append(fit.under(hypothesis.toggled(spectrum)))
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
