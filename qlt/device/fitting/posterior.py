"""``Fit``: a device under a hypothesis, with its cost, its covariance and its evidence."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from qlt.algebra.cholesky import Cholesky
from qlt.arrays import Array
from qlt.device.fitting.hypothesis import Hypothesis
from qlt.device.fitting.prior import Prior
from qlt.device.fitting.scatter import dispersions, misfit_cost
from qlt.device.model.dataset import Dataset
from qlt.device.model.device import Device
from qlt.device.model.information import Information, fisher_information
from qlt.device.model.likelihood import Prediction
from qlt.estimates import Convergence, Misfit

_STALE, _STALE_IF_POOR = 0.02, 0.04
"""The information is computed anew once the probabilities have moved by this much, as a root mean square."""


@dataclass(frozen=True, eq=False)
class Fit:
    at: Prediction
    hypothesis: Hypothesis
    prior: Prior
    information: Information | None = None
    informed_at: Array | None = None
    """The probabilities at which ``information`` was computed."""
    convergence: Convergence = field(default_factory=Convergence)

    @classmethod
    def start(cls, device: Device, hypothesis: Hypothesis, data: Dataset) -> "Fit":
        prior = Prior(device, hypothesis, data)
        return cls(Prediction(prior.restrict(device), data), hypothesis, prior)

    def under(self, hypothesis: Hypothesis, device: Device | None = None) -> "Fit":
        """Move to another hypothesis, or a device with the same parameters, and keep the Fisher information."""
        device = device or self.device
        same = hypothesis is self.hypothesis and device.driven == self.device.driven
        prior = self.prior if same else Prior(device, hypothesis, self.data)
        device = prior.restrict(device)
        unmoved = device.circuit is self.device.circuit and np.array_equal(device.vector, self.device.vector)
        at = self.at if unmoved else self.at.of(device)
        return replace(self, at=at, hypothesis=hypothesis, prior=prior, convergence=Convergence())

    def reweighted(self) -> "Fit":
        """Weight the strata by the overdispersion that the fit's own misfit shows."""
        return replace(self, hypothesis=replace(self.hypothesis, dispersion=dispersions(self.misfits)))

    def moved_to(self, free: Array) -> "Fit":
        """Move the free parameters to those values."""
        vector = self.device.vector.copy()
        vector[self.prior.free] = free
        return replace(self, at=self.at.of(self.device.at(vector.clip(self.prior.lower, self.prior.upper))))

    @property
    def device(self) -> Device:
        return self.at.device

    @property
    def data(self) -> Dataset:
        return self.at.data

    @property
    def point(self) -> Array:
        """The free parameters."""
        return self.device.vector[self.prior.free]

    @cached_property
    def stratum_precisions(self) -> Array:
        """The inverse of each stratum's dispersion."""
        return np.ones(len(self.data.stratum_cells)) / self.hypothesis.dispersion

    @property
    def precisions(self) -> Array:
        """The inverse of each cell's dispersion."""
        return self.stratum_precisions[self.data.strata]

    @cached_property
    def deviance(self) -> float:
        return float(self.precisions @ self.at.deviance)

    @cached_property
    def cost(self) -> float:
        cost = self.deviance + self.prior.cost(self.device.vector)
        return cost if np.isfinite(cost) else np.inf

    @cached_property
    def gradient(self) -> Array:
        """Half the gradient of ``cost`` by the free parameters."""
        return self.at.gradient(self.precisions, self.prior.free) + self.prior.gradient(self.device.vector)

    def informed(self, parameters: Array | None = None, anew: bool = False) -> "Fit":
        """Renew the Fisher information unless it is fresh enough, and covers those parameters or the free ones."""
        parameters = self.prior.free if parameters is None else parameters
        if self.information and self.information.covers(parameters) and not anew:
            assert self.informed_at is not None
            if self.at.distance(self.informed_at) < (_STALE_IF_POOR if self.hypothesis.overdispersed else _STALE):
                return self
        return replace(self, information=self._fisher(parameters), informed_at=self.at.probabilities)

    def _fisher(self, parameters: Array) -> Information:
        return fisher_information(self.at, parameters)

    def information_on(self, parameters: Array) -> Array:
        known = self.information if self.information and self.information.covers(parameters) else None
        return (known or self._fisher(parameters)).matrix(parameters, self.stratum_precisions)

    @cached_property
    def curvature(self) -> Array:
        return self.information_on(self.prior.free) + self.prior.curvature(self.device.vector)

    @cached_property
    def covariance(self) -> Array:
        """The covariance of the free parameters. It ignores the bounds, which would narrow an interval by luck."""
        return Cholesky(self.curvature).inverse()

    def std(self, weights: Array) -> Array:
        """Return the standard errors of linear functions of ``Device.vector``, from (m, size) to (m,)."""
        own = weights[:, self.prior.free]
        used = own.any(axis=0)
        return np.sqrt(np.sum(own[:, used] @ self.covariance[used] * own, axis=1).clip(min=0))

    @property
    def _unlisted(self) -> int:
        """The number of parameters that are fitted apart, being too many for the information."""
        device, size = self.device, len(self.device.state)
        circuit = (self.hypothesis.circuit and device.qubits > 2) * (size * (size - 1) - len(device.circuit_directions))
        return circuit + len(device.readout) * (size - len(device.strings))

    @cached_property
    def misfits(self) -> Array:
        """Each stratum's χ² against shot noise, with its mean and variance less what the fit absorbs, (strata, 3)."""
        device, data, free = self.device, self.data, self.prior.free
        absorbed = np.zeros(len(device.vector))
        absorbed[free] = 1 - self.covariance.diagonal() * self.prior.precision(device.vector)[free]
        own = absorbed[device.index["wander"]].sum(axis=1)
        chi2, mean, variance = self.at.misfits.T
        shared = (absorbed.sum() - own.sum() + self._unlisted) / max(mean.sum(), 1e-9)
        left = (1 - own / data.by_group(mean).clip(min=1e-9) - shared).clip(min=0)[data.groups]
        return data.by_stratum(np.column_stack([chi2, left * mean, left * variance]))

    @cached_property
    def misfit(self) -> Misfit:
        return Misfit(*self.misfits.sum(axis=0))

    @cached_property
    def excess(self) -> float:
        """What a poor fit leaves beyond shot noise, in the units of ``deviance``."""
        if not self.hypothesis.overdispersed:
            return 0.0
        chi2, mean, _ = self.misfits.T
        return max(float(np.sum((chi2 - mean) * self.stratum_precisions, where=self.stratum_precisions < 1)), 0.0)

    @cached_property
    def evidence(self) -> float:
        """Twice the logarithm of the hypothesis's posterior probability, but for a constant: the one measure that ranks
        models.

        It is Laplace's approximation of the marginal likelihood, under the excess scatter, times the prior odds.
        """
        cost = self.deviance + self.hypothesis.odds(self.device, self.data) + 2 * self._unlisted
        if self.hypothesis.overdispersed:
            chi2, mean, _ = self.data.by_stratum(self.at.misfits).T
            cost += misfit_cost(chi2, mean) - chi2 @ self.stratum_precisions
        cost += self.prior.occam_cost(self.device, self.curvature)
        return -cost if np.isfinite(cost) else -np.inf
