"""The most probable device under one hypothesis, by Fisher scoring that reuses the information while it serves."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve
from scipy.linalg.lapack import dpotri

from qlt.arrays import Array
from qlt.device.fitting.hypothesis import Hypothesis, Prior
from qlt.device.model.device import Device
from qlt.device.model.information import Information, fisher_information
from qlt.device.model.likelihood import Prediction
from qlt.device.model.observations import Observations
from qlt.device.model.terms import GENERAL
from qlt.estimates import Convergence, Misfit

PRECISE, ROUGH = 0.002, 2.0
"""Gains in deviance at which to stop. The first leaves all parameters together within 0.05 standard errors."""
_POOR_TOLERANCE = 3e-3
"""Of what a poor fit leaves."""
_MOST_STEPS = 60
_PATIENCE, _CRAWL = 8, 0.1
"""So many steps that gain less than this together only follow a direction that the data leave open."""
_STALE, _STALE_IF_POOR = 0.02, 0.04
"""The information is computed anew once the probabilities have moved by this much, as a root mean square."""
_LEAST_DAMPING, _DAMPING_STEP = 1e-6, 100
_GAUGE_DAMPING, _LARGE_MISFIT = 1e-3, 3e-4
"""The misfit is in deviance for each shot. On the paper's model this halves the time, and ends at the same cost."""
_NOISE_ROOM = 1.5
"""Times the deviance of shot noise, which with few shots could pass for such a misfit."""
_REUSES = {1: 4, 2: 10, 3: 15, 4: 15}
"""Steps on one information, by qubits: about as many as cost what it does."""


class Cholesky:
    """Of a positive matrix whose rows differ in scale by many orders of magnitude."""

    def __init__(self, matrix: Array, damping: float = 0.0) -> None:
        self._scale = np.diagonal(matrix) ** -0.5
        scaled = matrix * self._scale * self._scale[:, None]
        for ridge in damping + 10.0 ** np.arange(-14, 3, 2):
            try:
                self._factor = cho_factor(scaled + ridge * np.eye(len(scaled)), check_finite=False)
                return
            except LinAlgError:
                continue
        raise LinAlgError("the information is not finite")

    def solve(self, right: Array) -> Array:
        return (self._scale * cho_solve(self._factor, (self._scale * right.T).T, check_finite=False).T).T

    def inverse(self) -> Array:
        upper = np.triu(dpotri(self._factor[0])[0])
        return (upper + np.triu(upper, 1).T) * self._scale * self._scale[:, None]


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
    def start(cls, device: Device, hypothesis: Hypothesis, data: Observations) -> "Fit":
        return cls(Prediction(hypothesis.restrict(device), data), hypothesis, Prior(device, hypothesis, data))

    def under(self, hypothesis: Hypothesis, device: Device | None = None) -> "Fit":
        """The same information, for a device with the same parameters."""
        fit = Fit.start(device or self.device, hypothesis, self.data)
        return replace(fit, information=self.information, informed_at=self.informed_at)

    @property
    def device(self) -> Device:
        return self.at.device

    @property
    def data(self) -> Observations:
        return self.at.data

    @property
    def trust(self) -> Array:
        """Of each cell."""
        return 1 / self.hypothesis.dispersion[self.data.groups]

    @cached_property
    def deviance(self) -> float:
        return float(self.trust @ self.at.deviance)

    @cached_property
    def cost(self) -> float:
        cost = self.deviance + self.prior.cost(self.device.vector)
        return cost if np.isfinite(cost) else np.inf

    @cached_property
    def slope(self) -> Array:
        """Half of that of ``cost``, on the free parameters."""
        gradient = self.at.gradient(self.trust, np.flatnonzero(self.hypothesis.present))
        return (gradient + self.prior.slope(self.device.vector))[self.prior.free]

    def informed(self, parameters: Array | None = None, anew: bool = False) -> "Fit":
        """With an information that is fresh enough, and covers those parameters or the free ones."""
        parameters = self.prior.free if parameters is None else parameters
        if self.information and self.information.covers(parameters) and not anew:
            assert self.informed_at is not None
            if self.at.distance(self.informed_at) < (
                _STALE if self.hypothesis.dispersion.max() == 1 else _STALE_IF_POOR
            ):
                return self
        information = fisher_information(self.device, self.data, parameters)
        return replace(self, information=information, informed_at=self.at.probabilities)

    def information_on(self, parameters: Array) -> Array:
        assert self.information is not None
        return self.information.matrix(parameters, 1 / self.hypothesis.dispersion)

    @cached_property
    def curvature(self) -> Array:
        known = self.information and self.information.covers(self.prior.free)
        return (self if known else self.informed()).information_on(self.prior.free) + self.prior.curvature(
            self.device.vector
        )

    @cached_property
    def covariance(self) -> Array:
        """Of the free parameters."""
        return Cholesky(self.curvature).inverse()

    @cached_property
    def misfits(self) -> list[Misfit]:
        """Of each group, against shot noise alone, less what the fitted parameters absorb."""
        device, cells = self.device, self.at.misfits
        absorbed = np.zeros(len(device.vector))
        absorbed[self.prior.free] = (
            1 - self.covariance.diagonal() * self.prior.precision(device.vector)[self.prior.free]
        )
        own, size = absorbed[device.index["wander"]].sum(axis=1), len(device.state)
        unlisted = self.hypothesis.circuit * (size * (size - 1) - len(device.circuit_directions))
        unlisted += len(device.readout) * (size - len(device.strings))
        chi2, mean, variance = self.data.by_group(cells).T
        left = (1 - own / mean.clip(min=1e-9) - (absorbed.sum() - own.sum() + unlisted) / max(mean.sum(), 1e-9)).clip(
            min=0
        )
        return [Misfit(*row) for row in zip(chi2, left * mean, left * variance, strict=True)]

    @cached_property
    def excess(self) -> float:
        """What a poor fit leaves beyond shot noise, in the units of ``deviance``."""
        if self.hypothesis.dispersion.max() == 1:
            return 0.0
        pairs = zip(self.misfits, self.hypothesis.dispersion, strict=True)
        return max(sum((misfit.chi2 - misfit.mean) / factor for misfit, factor in pairs if factor > 1), 0.0)

    @property
    def evidence(self) -> float:
        """Twice the logarithm of the hypothesis's marginal likelihood, by Laplace's method."""
        noise = self.data.by_group(self.at.misfits[:, 1]) @ np.log(self.hypothesis.dispersion)
        prior = np.log(self.prior.precision(self.device.vector)[self.prior.free]).sum()
        return float(prior - np.linalg.slogdet(self.curvature)[1] - self.cost - noise)

    def stepped(self, step: Array) -> "Fit":
        full = np.zeros(len(self.device.vector))
        full[self.prior.free] = step
        return replace(self, at=Prediction(self.device.moved(full), self.data))


def tolerance_for(excess: float) -> float:
    """Where the model is wrong, steps converge slowly, and the last of them mean nothing."""
    return max(PRECISE, _POOR_TOLERANCE * excess)


def refine(fit: Fit, tolerance: float = PRECISE, most_steps: int | None = None, share: float = 0.0) -> Fit:
    """Stop when a step would gain less than ``tolerance``, or than that ``share`` of the cost."""
    most_steps, damping, costs = most_steps or _MOST_STEPS, 0.0, [fit.cost]
    inverse = _Inverse(fit := fit.informed(), damping)
    for count in range(most_steps):
        step = -inverse(fit.slope)
        promised, enough = float(-step @ fit.slope), max(tolerance, share * fit.cost)
        if promised < enough and not damping:
            return replace(fit, convergence=Convergence(True, count))
        fresh = fit.informed_at is fit.at.probabilities
        trial, step = _advance(fit, step, promised, inverse)
        gain = fit.cost - trial.cost
        if gain > 0:
            inverse.learn(step, trial.slope - fit.slope)
            fit = trial
        costs.append(fit.cost)
        crawling = len(costs) > _PATIENCE and costs[-_PATIENCE - 1] - fit.cost < max(enough, _CRAWL)
        if crawling or (fresh and max(gain, promised) < enough):
            return replace(fit, convergence=Convergence(True, count))
        before = damping
        if gain > promised / 2:
            damping = damping / _DAMPING_STEP if damping > _LEAST_DAMPING else 0.0
        elif fresh and gain < promised / 20:
            damping = max(_DAMPING_STEP * damping, _LEAST_DAMPING)
        spent = len(inverse.history) >= _REUSES[fit.device.qubits] or (gain < promised / 20 and not fresh)
        known, fit = fit.information, fit.informed(anew=spent)
        if fit.information is not known or damping != before:
            inverse = _Inverse(fit, damping)
    return replace(fit, convergence=Convergence(False, most_steps))


def _gauge_damping(fit: Fit) -> float:
    """A general generator follows any change of gauge. A misfit drives long steps that way, each of which outdates the
    information. Damping them would stall a precise fit, so it ends once the misfit is small."""
    if fit.device.terms[-1].kind != GENERAL:
        return 0.0
    shots = fit.data.shots
    noise = np.count_nonzero(shots) * (2**fit.device.qubits - 1)
    return _GAUGE_DAMPING * float(fit.at.deviance.sum() - _NOISE_ROOM * noise > _LARGE_MISFIT * shots.sum())


class _Inverse:
    """Of the curvature: the information's, corrected by what the steps so far have shown (L-BFGS)."""

    def __init__(self, fit: Fit, damping: float) -> None:
        self.factor = Cholesky(fit.curvature, damping + _gauge_damping(fit))
        self.history: list[tuple[Array, Array]] = []

    def learn(self, step: Array, change: Array) -> None:
        if step @ change > 0:
            self.history.append((step, change))

    def __call__(self, slope: Array) -> Array:
        shares = []
        for step, change in reversed(self.history):
            shares.append(step @ slope / (step @ change))
            slope = slope - shares[-1] * change
        result = self.factor.solve(slope)
        for (step, change), share in zip(self.history, reversed(shares), strict=True):
            result = result + (share - change @ result / (step @ change)) * step
        return result


def _advance(fit: Fit, step: Array, promised: float, inverse: _Inverse) -> tuple[Fit, Array]:
    """The step, or a part of it, and the fit that it leads to."""
    best = fit, step
    for length in (1, 1 / 3, 1 / 10):
        with np.errstate(over="ignore", invalid="ignore"):
            tried = [(trial := fit.stepped(length * step), length * step)]
            if fit.cost - length * promised / 4 < trial.cost < np.inf:
                # The valleys along the gauge are narrow and curved: a second step returns to their floor.
                back = -inverse.factor.solve(trial.slope)
                tried.append((trial.stepped(back), length * step + back))
            best = min(best, *tried, key=lambda each: each[0].cost)
        if best[0].cost < fit.cost - length * promised / 4:
            break
    return best
