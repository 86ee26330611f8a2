"""The most probable device under one hypothesis, by Fisher scoring that reuses the information while it serves."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.linalg import LinAlgError
from scipy.optimize import nnls

from qlt.algebra.cholesky import Cholesky
from qlt.arrays import Array
from qlt.device.fitting.posterior import Fit
from qlt.device.model.terms import GENERAL
from qlt.estimates import Convergence
from qlt.progress import count_step

PRECISE, ROUGH = 0.002, 2.0
"""The solver stops at these gains in deviance. The first leaves all parameters together within 0.05 standard errors."""
_POOR_TOLERANCE = 3e-3
"""A poor fit stops at gains of this share of what it leaves."""
_MOST_STEPS = 60
_PATIENCE, _CRAWL = 5, 0.1
"""So many steps that gain less than this together only follow a direction that the data leave open."""
_LEAST_DAMPING, _DAMPING_STEP = 1e-6, 100
_GAUGE_DAMPING, _LARGE_MISFIT = 1e-3, 3e-4
"""The misfit is in deviance for each shot. On the paper's model this halves the time, and ends at the same cost."""
_NOISE_ROOM = 1.5
"""A misfit must exceed so many times the deviance of shot noise, which with few shots could pass for one."""
_REUSES = {1: 4, 2: 10, 3: 15, 4: 15}
"""One Fisher information serves so many steps, by qubits: about as many as cost what it does."""
_STIFF = 25.0
"""The deviance that a step of ``Prior.longest_step`` is charged, so that none comes near it without good cause."""
_MOST_REWEIGHTINGS = 4
SETTLED = 0.2
"""The relative change of the dispersion at which reweighting ends."""


def tolerance_for(excess: float) -> float:
    """Where the model is wrong, steps converge slowly, and the last of them mean nothing."""
    return max(PRECISE, _POOR_TOLERANCE * excess)


def refine(
    fit: Fit,
    tolerance: float = PRECISE,
    most_steps: int | None = None,
    share: float = 0.0,
    steps: "type[Inverse] | None" = None,
) -> Fit:
    """Stop when a step would gain less than ``tolerance``, or than that ``share`` of the cost.

    Other ``steps`` than those of ``Inverse`` keep the fit within other constraints than the prior's bounds.
    """
    most_steps, damping, costs, steps = most_steps or _MOST_STEPS, 0.0, [fit.cost], steps or Inverse
    inverse = steps(fit := fit.informed(), damping)
    for count in range(most_steps):
        count_step()
        step = inverse.step(fit)
        promised, enough = float(-step @ fit.gradient), max(tolerance, share * fit.cost)
        if 0 <= promised < enough and not damping:
            return replace(fit, convergence=Convergence(True, count))
        promised = abs(promised)
        fresh = fit.informed_at is fit.at.probabilities
        trial, step = _advance(fit, step, promised, inverse)
        gain = fit.cost - trial.cost
        if gain > 0:
            inverse.learn(step, trial.gradient - fit.gradient)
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
            inverse = steps(fit, damping)
    return replace(fit, convergence=Convergence(False, most_steps))


def refine_robustly(fit: Fit, tolerance: float = ROUGH / 4, most_steps: int | None = None, share: float = 0.0) -> Fit:
    """Fit and estimate the scatter beyond shot noise in turn, until that stands."""
    for _ in range(_MOST_REWEIGHTINGS):
        before = fit.hypothesis.dispersion
        fit = refine(fit, tolerance, most_steps, share).reweighted()
        if similar_dispersion(before, fit.hypothesis.dispersion):
            break
    return fit


def similar_dispersion(first: Array | float, second: Array | float) -> bool:
    return bool(np.sqrt(np.mean(np.log(first / second) ** 2)) < SETTLED)


def within_bounds(point: Array, covariance: Array, lower: Array) -> Array:
    """Return the λ ≥ 0 for which ``point`` + ``covariance`` λ is the nearest point at or above ``lower``."""
    scale = covariance.diagonal() ** 0.5
    values, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
    roots = np.sqrt(values.clip(min=1e-14))
    return (
        nnls(roots[:, None] * vectors.T, (lower - point) / scale @ vectors / roots, maxiter=30 * len(point))[0] / scale
    )


def _gauge_damping(fit: Fit) -> float:
    """A general generator follows any change of gauge. A misfit drives long steps that way, each of which outdates the
    information. Damping them would stall a precise fit, so it ends once the misfit is small."""
    if not fit.device.terms or fit.device.terms[-1].kind != GENERAL:
        return 0.0
    shots = fit.data.shots
    noise = np.count_nonzero(shots) * (2**fit.device.qubits - 1)
    return _GAUGE_DAMPING * float(fit.at.deviance.sum() - _NOISE_ROOM * noise > _LARGE_MISFIT * shots.sum())


class Inverse:
    """The inverse of the Fisher information, corrected by what the steps so far have shown (L-BFGS)."""

    def __init__(self, fit: Fit, damping: float) -> None:
        # A leak's detuning must cancel any step of energies that the data leave open, which clipping would undo.
        stiffness = _STIFF * (fit.device.space.levels == 3) / fit.prior.longest_step[fit.prior.free] ** 2
        self.factor = Cholesky(fit.curvature + np.diag(stiffness), damping + _gauge_damping(fit))
        self.history: list[tuple[Array, Array]] = []

    def learn(self, step: Array, change: Array) -> None:
        if step @ change > 0:
            self.history.append((step, change))

    def step(self, fit: Fit, corrected: bool = True) -> Array:
        """Newton's step, within the prior's bounds and ``Prior.longest_step``."""
        longest = fit.prior.longest_step[fit.prior.free]
        return self._bounded_step(fit, corrected).clip(-longest, longest)

    def _bounded_step(self, fit: Fit, corrected: bool) -> Array:
        solve = self._solve if corrected else self.factor.solve
        step, lower, upper = -solve(fit.gradient), fit.prior.lower[fit.prior.free], fit.prior.upper[fit.prior.free]
        target = fit.point + step
        if ((lower <= target) & (target <= upper)).all():
            return step
        # Of two bounds only the nearer can bind, and an upper one is a lower one on the negative.
        bounded = np.flatnonzero(np.isfinite(lower))
        signs = np.where(2 * target[bounded] > lower[bounded] + upper[bounded], -1, 1)
        limits, normals = np.where(signs > 0, lower[bounded], -upper[bounded]), np.zeros((len(step), len(bounded)))
        normals[bounded, np.arange(len(bounded))] = signs
        responses = solve(normals)
        multipliers = within_bounds(signs * target[bounded], signs[:, None] * responses[bounded], limits)
        target += responses @ multipliers
        target[bounded] = np.where(multipliers > 0, signs * limits, target[bounded])
        return target.clip(lower, upper) - fit.point

    def _solve(self, right: Array) -> Array:
        shares = []
        for step, change in reversed(self.history):
            shares.append(step @ right / (step @ change))
            right = right - np.multiply.outer(change, shares[-1])
        result = self.factor.solve(right)
        for (step, change), share in zip(self.history, reversed(shares), strict=True):
            result = result + np.multiply.outer(step, share - change @ result / (step @ change))
        return result


def _advance(fit: Fit, step: Array, promised: float, inverse: Inverse) -> tuple[Fit, Array]:
    """Take the step, or a part of it, and return the fit that it leads to and the step that was taken."""
    best = fit, step
    for length in (1, 1 / 3, 1 / 10):
        # A wild step is merely a bad one.
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"), suppress(LinAlgError):
            trial = fit.moved_to(fit.point + length * step)
            best = min(best, (trial, length * step), key=lambda each: each[0].cost)
            if fit.cost - length * promised / 4 < trial.cost < np.inf and np.isfinite(trial.gradient).all():
                # The valleys along the gauge are narrow and curved: a second step returns to their floor.
                back = inverse.step(trial, corrected=False)
                corrected = trial.moved_to(trial.point + back), length * step + back
                best = min(best, corrected, key=lambda each: each[0].cost)
        if best[0].cost < fit.cost - length * promised / 4:
            break
    return best
