"""Near a fit the likelihood is quadratic, so what any addition would gain is linear algebra."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qlt.algebra.cholesky import Cholesky
from qlt.arrays import Array
from qlt.device.fitting.hypothesis import TLS_JUMPS, Feature, Hypothesis
from qlt.device.fitting.posterior import Fit
from qlt.device.fitting.solver import within_bounds

_STALENESS = 0.02
"""The relative error of the Jacobian behind an information that is reused."""


@dataclass(frozen=True, eq=False)
class MarginalLikelihood:
    """The likelihood exp(b·z − z·S·z/2) of parameters z that may be absent, with every other one integrated out."""

    fit: Fit
    parameters: Array
    information: Array
    score: Array
    conditional: Array
    """The information on each parameter if all others were known."""
    features: tuple[Feature, ...] = ()
    """The features whose parameters are among the ``parameters``."""

    @classmethod
    def around(
        cls, fit: Fit, terms: Array, wander: Array | None = None, features: tuple[Feature, ...] = ()
    ) -> "MarginalLikelihood":
        """Expand the likelihood in some terms, the pulses, the ``wander`` that is marked, and some features."""
        device, index = fit.device, fit.device.index
        extra = [terms, index["pulses"].ravel(), *(feature.parameters(device, fit.data) for feature in features)]
        extra += [] if wander is None else [index["wander"][fit.prior.fluctuates & wander]]
        optional = np.unique(np.concatenate(extra))
        # A rate that its bound holds cannot follow, or a negative one would stand in for what is tested.
        every = np.union1d(optional, fit.prior.free[~fit.prior.at_a_bound(device.vector)[fit.prior.free]])
        fit = fit.informed(np.union1d(every, fit.prior.free))
        matrix, own = fit.information_on(every), np.isin(every, optional)
        gradient, rest, cross = fit.at.gradient(fit.precisions, every), every[~own], matrix[np.ix_(~own, own)]
        precision = fit.prior.precision(device.vector)[rest]
        followed = Cholesky(matrix[np.ix_(~own, ~own)] + np.diag(precision)).solve(cross)
        information = matrix[np.ix_(own, own)] - cross.T @ followed
        gradient = gradient[own] - (gradient[~own] + precision * (device.vector - fit.prior.centre)[rest]) @ followed
        return cls(
            fit,
            optional,
            information,
            information @ device.vector[optional] - gradient,
            matrix.diagonal()[own],
            features,
        )

    def variances(self, hypothesis: Hypothesis) -> Array:
        """Return the prior's variances, and zero for what is absent or held at a bound."""
        device, variances = self.fit.device, np.zeros(len(self.fit.device.vector))
        index = device.index
        variances[index["terms"]] = hypothesis.present / self._precision[index["terms"]]
        for feature in hypothesis.features.intersection(self.features):
            own = feature.parameters(device, self.fit.data)
            variances[own] = ~self.fit.prior.at_a_bound(device.vector)[own] / self._precision[own]
        variances[index["pulses"]] = hypothesis.pulse_sizes.reshape(device.qubits, 1, -1) ** 2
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

    def of_effects(self, parameters: Array, hypothesis: Hypothesis) -> tuple[Array, Array]:
        """Return S and b as ``on`` does, for random effects.

        Where other parameters can mimic them, S and b are only errors of an information that was computed a few steps
        ago, which would pass for huge effects.
        """
        information, score = self.on(parameters, hypothesis)
        return information + np.diag(
            _STALENESS**2 * self.conditional[np.searchsorted(self.parameters, parameters)]
        ), score

    def one_by_one(self, terms: Array, hypothesis: Hypothesis) -> tuple[Array, Array]:
        """Return the value and the standard error that each of these absent terms would get if it alone were added."""
        information, score = self.on(terms, hypothesis)
        own = np.searchsorted(self.parameters, terms)
        # The last summand stands above the rounding errors of a term that others can mimic exactly.
        precision = information.diagonal().clip(min=0) + self._precision[terms] + 1e-9 * self.information[own, own]
        return score / precision, precision**-0.5

    def score_test(self, parameters: Array, hypothesis: Hypothesis) -> tuple[float, int]:
        """Return the deviance that setting these parameters free would gain, and its degrees of freedom."""
        information, score = self.on(parameters, hypothesis)
        scale = self.conditional[np.searchsorted(self.parameters, parameters)].clip(min=1e-300) ** -0.5
        values, vectors = np.linalg.eigh(information * scale * scale[:, None])
        seen = values > 1e-6
        return float(np.sum(((scale * score) @ vectors[:, seen]) ** 2 / values[seen])), int(seen.sum())

    def gain(self, feature: Feature, hypothesis: Hypothesis) -> float:
        """Return what the feature adds to the evidence, before its prior odds."""
        own, prior = feature.parameters(self.fit.device, self.fit.data), self.fit.prior
        if not len(own):
            return self._gain_below_zero(feature.unbounded(self.fit.device))
        information, score = self.on(own, replace(hypothesis, features=hypothesis.features - {feature}))
        np.fill_diagonal(information, information.diagonal().clip(min=0) + self._precision[own])
        covariance = Cholesky(information).inverse()
        best = covariance @ score
        if (best < prior.lower[own]).any():
            best += covariance @ within_bounds(best, covariance, prior.lower[own])
        gain = max(float(best @ score), 0)
        if (prior.heavy | prior.vague)[own].any():
            return gain - float(np.log1p(gain)) * (len(own) if feature.kind in TLS_JUMPS else 1)
        return gain - float(np.linalg.slogdet(information / self._precision[own])[1])

    def _gain_below_zero(self, terms: Array) -> float:
        """Return what those rates gain by being negative, from the step past their bounds or from where they are."""
        fit, free = self.fit, self.fit.prior.free
        lifted = np.isin(free, terms) & ~fit.prior.frequency[free] & (fit.point <= 0)
        if not lifted.any():
            return 0.0
        moving = lifted | ~fit.prior.at_a_bound(fit.device.vector)[free]
        covariance, lifted = Cholesky(fit.curvature[np.ix_(moving, moving)]).inverse(), lifted[moving]
        best = (fit.point[moving] - covariance @ fit.gradient[moving])[lifted].clip(max=0)
        return float(best @ Cholesky(covariance[np.ix_(lifted, lifted)]).solve(best))

    def wander_of(self, column: int) -> Array:
        """Return the parameters of one term's wander."""
        return self.fit.device.index["wander"][self.fit.prior.fluctuates[:, column], column]
