"""The choices that need no new fit: the sizes of pulse errors and wander, and further terms of the generator."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from qlt.algebra.cholesky import Cholesky
from qlt.arrays import Array
from qlt.counts.pulses import TYPICAL_PULSE_ERROR
from qlt.device.fitting.hypothesis import UNUSUAL, Hypothesis, terms_are_unusual
from qlt.device.fitting.marginal import MarginalLikelihood
from qlt.device.fitting.posterior import Fit
from qlt.device.fitting.scatter import size_of
from qlt.device.model.device import Device
from qlt.device.model.spectrum import decay_exponents, toggling
from qlt.device.model.terms import find

_FALSE_TERM = {True: 0.03, False: 0.01}
"""The chance to add any Hamiltonian term that is not there, and any jump. Five standard errors then suffice."""
_LEAST_SCORE = 3.0
"""A term needs so many standard errors, however few the candidates."""
_LEAST_WANDERING_TIMES = 4
_TYPICAL_WANDER = 0.1
"""A rate typically wanders by this share of itself, and a frequency by this share of 1/T2, which it would otherwise
set."""
_WANDER_PRIOR = 2.0
"""The prior's scale is so many times the typical wander. A narrower prior would shrink an ordinary one, and its
intervals with it."""
_WILDEST = 10.0
"""At so many times that scale, a rate wanders by twice its own size. More would make coherences grow without bound."""
_WORST_PULSES = 0.15
"""Pulse errors scatter by at most so many radians. Pulses that were free to be anything could stand in for the
dynamics."""
_SLIGHT_WANDER = 0.2
"""Wander counts from this share of shot noise's variance on. Less hardly widens an interval, and fitting it would bias
a decay that has few shots."""
_SLOWEST = 0.02
"""A decay of less than this over the measured range is too slow to serve as a scale."""
_LEAST_SHARES = 4
_SWEEPS = 2


def coherence_decay(device: Device, qubit: int, span: float) -> float:
    """Return the rate of the qubit's pure dephasing, with what its spectrum adds by the first quarter of the range."""
    environment, early = device.environment, np.array([span / 4])
    slow = decay_exponents(environment.noise_rates, toggling([], early)) @ environment.noise_variances[qubit]
    return float(2 * device.values[find(device.terms, "dephasing", qubit)] + (min(slow, np.sqrt(slow)) / early).item())


def typical_wander(device: Device, column: int, span: float) -> float:
    term = device.terms[device.wandering[column]]
    rate = sum(device.values[find(device.terms, kind, term.qubits[0])] for kind in ("relaxation", "excitation"))
    if term.kind != "relaxation":
        rate = (rate / 2 + coherence_decay(device, term.qubits[0], span)) / 2
    return _TYPICAL_WANDER * max(rate, _SLOWEST / span)


def may_wander(fit: Fit, poor: bool = False) -> Array:
    """Mark the terms of ``Device.wandering`` that may wander in these data.

    With few waits, and for a coupling, only if the fit is otherwise ``poor``.
    """
    device, groups = fit.device, fit.prior.fluctuates.sum(axis=0)
    local = np.array([len(device.terms[index].qubits) == 1 for index in device.wandering])
    usual = local & (groups >= (2 if fit.data.by_job else _LEAST_WANDERING_TIMES))
    allowed = usual | (poor & (groups > 1)) | (fit.hypothesis.wander_sizes > 0)
    return fit.hypothesis.present[device.wandering] & allowed


def wander_evidence(marginal: MarginalLikelihood, column: int, hypothesis: Hypothesis) -> tuple[Array, Array, float]:
    """S and b of one term's wander, and the scale of the prior on its size."""
    scale = _WANDER_PRIOR * typical_wander(marginal.fit.device, column, marginal.fit.data.span)
    return *marginal.of_effects(marginal.wander_of(column), hypothesis), scale


def choose_sizes(marginal: MarginalLikelihood, hypothesis: Hypothesis, wander: Array) -> Hypothesis:
    """Choose the sizes of the pulse errors and of the wander by marginal likelihood, each in turn, given the others."""
    hypothesis = replace(
        hypothesis, pulse_sizes=hypothesis.pulse_sizes.copy(), wander_sizes=hypothesis.wander_sizes * wander
    )
    for _ in range(_SWEEPS):
        for column in np.flatnonzero(wander).tolist():
            information, score, typical = wander_evidence(marginal, column, hypothesis)
            size = size_of(information, score, typical)
            matters = size.certain or size.rms**2 * information.diagonal().mean() > _SLIGHT_WANDER
            coherent = marginal.fit.device.terms[marginal.fit.device.wandering[column]].coherent
            hypothesis.wander_sizes[column] = min(size.rms, np.inf if coherent else _WILDEST * typical) * matters
        for group in np.ndindex(hypothesis.pulse_sizes.shape):
            own = marginal.on(marginal.fit.device.index["pulses"].swapaxes(1, 2)[group].ravel(), hypothesis)
            hypothesis.pulse_sizes[group] = min(size_of(*own, TYPICAL_PULSE_ERROR).rms, _WORST_PULSES)
    return hypothesis


def chance_gain(fit: Fit) -> float:
    """Return what any misfit can lend to an addition that has nothing to do with it: one wait's share of itself."""
    return fit.excess / max(len(fit.data.waits), _LEAST_SHARES)


def choose_terms(marginal: MarginalLikelihood, hypothesis: Hypothesis, candidates: Array, excess: float) -> Hypothesis:
    """From none of the candidates, add the most significant while there is one; then drop what has become idle.

    A misfit of any kind lends a constant term up to one time's share of itself. So a term must also gain that share
    of what would be left of the present fit's ``excess``, unless the new terms together explain most of that.
    """
    coherent = np.array([marginal.fit.device.terms[index].coherent for index in candidates], dtype=bool)
    levels = np.where(
        coherent, _FALSE_TERM[True] / max(coherent.sum(), 1), _FALSE_TERM[False] / max((~coherent).sum(), 1)
    )
    needed, data = np.zeros(len(hypothesis.present)), marginal.fit.data
    least = np.sqrt(UNUSUAL) if terms_are_unusual(data) else _LEAST_SCORE
    needed[candidates] = np.maximum(-ndtri(levels / 2), least)
    before, hypothesis = hypothesis.present, replace(hypothesis, present=hypothesis.present & (needed == 0))

    def significance(terms: Array) -> Array:
        value, std = marginal.one_by_one(terms, hypothesis)
        # A rate is added only if it is positive. One that is negative hints at a general dissipator, or at memory.
        signed = [not marginal.fit.device.terms[index].coherent for index in terms]
        return np.where(signed, value, abs(value)) / std / needed[terms]

    while len(absent := candidates[~hypothesis.present[candidates]]) and (scores := significance(absent)).max() > 1:
        hypothesis.present[absent[np.argmax(scores > (1 - 1e-6) * scores.max())]] = True
    if excess and len(added := np.flatnonzero(hypothesis.present & ~before)):
        gain = marginal.score_test(added, replace(hypothesis, present=before))[0]
        excess = 0 if gain > excess / 2 else excess - gain
    shares = max(len(data.waits), _LEAST_SHARES)
    needed = np.maximum(needed, np.sqrt(max(excess, 0) / shares))
    while len(added := candidates[hypothesis.present[candidates]]):
        information, score = marginal.on(added, hypothesis)
        covariance = Cholesky(
            information + np.diag(1 / marginal.variances(hypothesis)[np.searchsorted(marginal.parameters, added)])
        ).inverse()
        scores = abs(covariance @ score) / np.sqrt(covariance.diagonal()) / needed[added]
        if scores.min() > 1:
            break
        hypothesis.present[added[len(added) - 1 - scores[::-1].argmin()]] = False
    return hypothesis
