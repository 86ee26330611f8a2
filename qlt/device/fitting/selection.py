"""Which hypothesis the data choose. Near a fit the likelihood is quadratic, so every choice is linear algebra."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtrc, ndtri

from qlt.arrays import Array
from qlt.counts.pulses import TYPICAL_PULSE_ERROR
from qlt.device.fitting.hypothesis import Hypothesis
from qlt.device.fitting.scatter import Size, size_of
from qlt.device.fitting.solver import Cholesky, Fit
from qlt.device.model.device import Device
from qlt.device.model.terms import find

_FALSE_TERM = {True: 0.03, False: 0.01}
"""The chance to add any Hamiltonian term that is not there, and any jump. Five standard errors then suffice."""
_LEAST_SCORE = 3.0
"""In standard errors, however few the candidates."""
_FALSE_STRUCTURE = 0.002
"""The same for a circuit before the wait and for a general Lindbladian, which cost far more precision than a term."""
_LEAST_WANDERING_TIMES = 4
_TYPICAL_WANDER = 0.1
"""Of a rate, relative to it; of a frequency, relative to 1/T2, which such wander would otherwise set."""
_WANDER_PRIOR = 2.0
"""Times the typical wander. A narrower prior would shrink an ordinary one, and its intervals with it."""
_WORST_PULSES = 0.15
"""In radians. Pulses that were free to be anything could stand in for the dynamics."""
_SLIGHT_WANDER = 0.2
"""Of shot noise's variance. Less hardly widens an interval, and fitting it would bias a decay that has few shots."""
_SLOWEST = 0.02
"""A decay of less than this over the measured range is too slow to serve as a scale."""
_LEAST_SHARES = 4
_SWEEPS = 2
_RATES = ("relaxation", "excitation", "dephasing")


@dataclass(frozen=True, eq=False)
class Options:
    """The likelihood exp(b·z − z·S·z/2) of all that may be absent, with every other parameter integrated out."""

    fit: Fit
    parameters: Array
    information: Array
    score: Array

    @classmethod
    def around(cls, fit: Fit, candidates: Array, wander: Array, circuit: bool = False) -> "Options":
        """``candidates`` are terms, and ``wander`` is a mask of the wandering ones."""
        device, index = fit.device, fit.device.index
        extra = (
            candidates,
            index["pulses"].ravel(),
            index["wander"][:, wander].ravel(),
            index["circuit"][: None if circuit else 0],
        )
        optional = np.unique(np.concatenate(extra))
        every = np.union1d(optional, fit.prior.free)
        fit = fit.informed(every)
        matrix, own = fit.information_on(every), np.isin(every, optional)
        slope = fit.at.gradient(fit.trust, every[every < len(device.terms)])[every]
        rest, cross = every[~own], matrix[np.ix_(~own, own)]
        factor = Cholesky(matrix[np.ix_(~own, ~own)] + np.diag(fit.prior.precision(device.vector)[rest]))
        followed = factor.solve(cross)
        information = matrix[np.ix_(own, own)] - cross.T @ followed
        slope = slope[own] - (slope[~own] + fit.prior.slope(device.vector)[rest]) @ followed
        return cls(fit, optional, information, information @ device.vector[optional] - slope)

    def variances(self, hypothesis: Hypothesis) -> Array:
        """The prior's, and zero for what is absent."""
        index, variances = self.fit.device.index, np.zeros(len(self.fit.device.vector))
        variances[index["terms"]] = hypothesis.present / self._precision[index["terms"]]
        variances[index["pulses"]] = hypothesis.pulse_sizes[:, None, None] ** 2
        variances[index["wander"]] = hypothesis.wander_sizes**2
        return variances[self.parameters]

    @cached_property
    def _precision(self) -> Array:
        return self.fit.prior.precision(self.fit.device.vector)

    def on(self, parameters: Array, hypothesis: Hypothesis) -> tuple[Array, Array]:
        """S and b of some parameters, when the others vary as the hypothesis has it."""
        own, variances = np.searchsorted(self.parameters, parameters), self.variances(hypothesis)
        variances[own] = 0
        rest = np.flatnonzero(variances)
        information, cross = self.information[np.ix_(own, own)], self.information[np.ix_(rest, own)]
        if not len(rest):
            return information, self.score[own]
        inner = self.information[np.ix_(rest, rest)]
        np.fill_diagonal(inner, inner.diagonal().clip(min=0) + 1 / variances[rest])
        followed = Cholesky(inner).solve(cross)
        return information - cross.T @ followed, self.score[own] - self.score[rest] @ followed

    def one_by_one(self, terms: Array, hypothesis: Hypothesis) -> tuple[Array, Array]:
        """The value and the standard error that each of these absent terms would get if it alone were added."""
        information, score = self.on(terms, hypothesis)
        own = np.searchsorted(self.parameters, terms)
        # The last summand stands above the rounding errors of a term that others can mimic exactly.
        precision = information.diagonal().clip(min=0) + self._precision[terms] + 1e-9 * self.information[own, own]
        return score / precision, precision**-0.5

    def gain(self, parameters: Array, hypothesis: Hypothesis) -> tuple[float, int]:
        """The deviance that setting these parameters free would gain, and its degrees of freedom."""
        information, score = self.on(parameters, hypothesis)
        scale = self.fit.information_on(parameters).diagonal().clip(min=1e-300) ** -0.5
        values, vectors = np.linalg.eigh(information * scale * scale[:, None])
        seen = values > 1e-6
        return float(np.sum(((scale * score) @ vectors[:, seen]) ** 2 / values[seen])), int(seen.sum())

    def demand(self, parameters: Array, hypothesis: Hypothesis, excess: float) -> int:
        """Their degrees of freedom if they are significant together and explain half of the ``excess``, or else 0."""
        gain, freedom = self.gain(parameters, hypothesis)
        return freedom if freedom and chdtrc(freedom, gain) < _FALSE_STRUCTURE and gain - freedom > excess / 2 else 0

    def pulse_size(self, qubit: int, hypothesis: Hypothesis) -> Size:
        return size_of(*self.on(self.fit.device.index["pulses"][qubit].ravel(), hypothesis), TYPICAL_PULSE_ERROR)

    def wander_evidence(self, column: int, hypothesis: Hypothesis) -> tuple[Array, Array, float]:
        """S and b of one term's wander, and the scale of the prior on its size."""
        scale = _WANDER_PRIOR * typical_wander(self.fit.device, column, self.fit.data.span)
        return *self.on(self.fit.device.index["wander"][:, column], hypothesis), scale


def borne_out(simple: Fit, rich: Fit, freedom: int) -> bool:
    """Whether a real fit gains what the quadratic promised. With thin data it often does not."""
    return bool(chdtrc(freedom, max(simple.cost - rich.cost, 0)) < 10 * _FALSE_STRUCTURE)


def typical_wander(device: Device, column: int, span: float) -> float:
    term = device.terms[device.wandering[column]]
    down, up, dephasing = (device.values[find(device.terms, kind, term.qubits[0])] for kind in _RATES)
    rate = down + up if term.kind == "relaxation" else ((down + up) / 2 + 2 * dephasing) / 2
    return _TYPICAL_WANDER * max(rate, _SLOWEST / span)


def may_wander(fit: Fit, poor: bool = False) -> Array:
    """A mask of ``Device.wandering``. With few times, and for a coupling, only if the fit is otherwise ``poor``."""
    device, groups = fit.device, len(np.unique(fit.data.groups[~fit.data.calibrating]))
    usual = np.array([len(device.terms[index].qubits) == 1 for index in device.wandering]) & (
        groups >= _LEAST_WANDERING_TIMES
    )
    return fit.hypothesis.present[device.wandering] & (
        usual | (poor and groups > 1) | (fit.hypothesis.wander_sizes > 0)
    )


def choose_sizes(options: Options, hypothesis: Hypothesis, wander: Array) -> Hypothesis:
    """Of the pulse errors and of the wander, each in turn, given the others."""
    hypothesis = replace(
        hypothesis, pulse_sizes=hypothesis.pulse_sizes.copy(), wander_sizes=hypothesis.wander_sizes * wander
    )
    for _ in range(_SWEEPS):
        for column in np.flatnonzero(wander).tolist():
            information, score, typical = options.wander_evidence(column, hypothesis)
            size = size_of(information, score, typical)
            matters = size.certain or size.rms**2 * information.diagonal().mean() > _SLIGHT_WANDER
            hypothesis.wander_sizes[column] = size.rms * matters
        for qubit in range(len(hypothesis.pulse_sizes)):
            hypothesis.pulse_sizes[qubit] = min(options.pulse_size(qubit, hypothesis).rms, _WORST_PULSES)
    return hypothesis


def choose_terms(options: Options, hypothesis: Hypothesis, candidates: Array, excess: float) -> Hypothesis:
    """From none of the candidates, add the most significant while there is one; then drop what has become idle.

    A misfit of any kind lends a constant term up to one time's share of itself. So a term must also gain that share
    of what would be left of the present fit's ``excess``, unless the new terms together explain most of that.
    """
    coherent = np.array([options.fit.device.terms[index].coherent for index in candidates], dtype=bool)
    levels = np.where(
        coherent, _FALSE_TERM[True] / max(coherent.sum(), 1), _FALSE_TERM[False] / max((~coherent).sum(), 1)
    )
    needed = np.zeros(len(hypothesis.present))
    needed[candidates] = np.maximum(-ndtri(levels / 2), _LEAST_SCORE)
    before, hypothesis = hypothesis.present, replace(hypothesis, present=hypothesis.present & (needed == 0))

    def significance(terms: Array) -> Array:
        value, std = options.one_by_one(terms, hypothesis)
        # A rate is added only if it is positive. One that is negative hints at a general dissipator, or at memory.
        signed = [not options.fit.device.terms[index].coherent for index in terms]
        return np.where(signed, value, abs(value)) / std / needed[terms]

    while len(absent := candidates[~hypothesis.present[candidates]]) and (scores := significance(absent)).max() > 1:
        hypothesis.present[absent[np.argmax(scores > (1 - 1e-6) * scores.max())]] = True
    if excess and len(added := np.flatnonzero(hypothesis.present & ~before)):
        gain = options.gain(added, replace(hypothesis, present=before))[0]
        excess = 0 if gain > excess / 2 else excess - gain
    needed = np.maximum(needed, np.sqrt(max(excess, 0) / max(len(options.fit.data.waits), _LEAST_SHARES)))
    while len(added := candidates[hypothesis.present[candidates]]):
        information, score = options.on(added, hypothesis)
        covariance = Cholesky(
            information + np.diag(1 / options.variances(hypothesis)[np.searchsorted(options.parameters, added)])
        ).inverse()
        scores = abs(covariance @ score) / np.sqrt(covariance.diagonal()) / needed[added]
        if scores.min() > 1:
            break
        hypothesis.present[added[len(added) - 1 - scores[::-1].argmin()]] = False
    return hypothesis
