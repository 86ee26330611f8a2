"""Gauss-Newton for SPAM: first without positivity and in a pinned gauge, then within the positive operators."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve

from qlt.algebra.channels import positive_part
from qlt.algebra.gauge import diagonal_strings
from qlt.algebra.pauli import from_pauli, qubits_of
from qlt.arrays import Array
from qlt.estimates import Convergence
from qlt.estimators.linear.design import Design
from qlt.estimators.spam.gauge import purest_gauge
from qlt.estimators.spam.model import SpamModel, ideal_coordinates
from qlt.estimators.spam.pulse_sizes import pulse_sizes
from qlt.estimators.spam.semidefinite import minimize_over_positive
from qlt.estimators.stopping import report_convergence

_MOST_STEPS = 200
_MOST_POSITIVE_STEPS = {1: 40, 2: 40, 3: 10, 4: 1}
"""By qubits, as far as their cost allows."""
_WITNESS_TOLERANCE = 1e-7
"""In χ². Steps are judged by small differences of the loss, so the maps within it must be far sharper."""

# Levenberg-Marquardt's schedules set the speed, and ``SpamProblem.tolerance`` the precision.
_FIRST_DAMPING, _LEAST_DAMPING, _LEAST_DAMPING_AFTER_FAILURE = 1e-9, 1e-12, 1e-6
_EASING, _TIGHTENING = 10, 30
_SLOW_PROGRESS, _LONG_STEP = 0.2, 0.02
"""The information is renewed if a gain is above that share of the last, or if the first step is this long."""
_POSITIVE_DAMPING, _POSITIVE_EASING, _POSITIVE_TIGHTENING = 1e-4, 0.3, 10
"""This damping also holds the gauge, where positivity does not push it."""
_INTERIOR = 1e-4
"""The share of the mixed state that puts a start strictly within the positive operators."""
_MODEL_ERRORS = 4
"""In tolerances: how well the quadratic model must have predicted a step for that to be the last."""


@dataclass(frozen=True, eq=False)
class SpamProblem:
    """χ² of the calibration, plus that of any ``witnesses`` (times whose maps are unknown), plus a Gaussian prior."""

    calibration: Design
    witnesses: Sequence[Design]
    prior_precision: Array
    """Of the coordinates, around the ideal ones."""
    tolerance: float
    """A gain in χ² that is not worth another step."""
    pulse_precision: Array | None = None
    """Of the pulses' errors, (n, 7, 2). Zero holds one at zero, and None holds all."""

    @property
    def qubits(self) -> int:
        return qubits_of(self.calibration.states)

    @cached_property
    def ideal(self) -> SpamModel:
        return SpamModel.with_perfect_pulses(ideal_coordinates(self.qubits))

    @cached_property
    def unpinned(self) -> Array:
        """The entries of a step that remain once the ⟨Z…Z⟩ of ρ0 are held, which fixes the gauge."""
        free = np.setdiff1d(np.arange(self.ideal.directions.shape[1]), diagonal_strings(self.qubits) - 1)
        return np.append(free, self.ideal.pulse_index.ravel()[self._pulse_precision > 0])

    def loss_and_pull(self, model: SpamModel) -> tuple[float, Array]:
        """χ², and −½ its gradient by a step."""
        offsets = (self.ideal.coordinates - model.coordinates).ravel(), -model.pulses.ravel()
        pulls = self.prior_precision.ravel() * offsets[0], self._pulse_precision * offsets[1]
        loss, pull = pulls[0] @ offsets[0] + pulls[1] @ offsets[1], np.append(pulls[0] @ model.directions, pulls[1])
        for design, ptm in self._fitted(model):
            residuals = design.frequencies - design.predict(ptm)
            loss += np.sum(design.weights * residuals**2)
            pull += model.pull_back(design, ptm, residuals[None])[0]
        return float(loss), pull

    def information(self, model: SpamModel) -> Array:
        """½ the Gauss-Newton Hessian of χ²."""
        calibration, *witnesses = self._fitted(model)
        prior = (model.directions.T * self.prior_precision.ravel()) @ model.directions
        information = block_diag(prior.toarray(), np.diag(self._pulse_precision)) + model.information(*calibration)
        if not witnesses:
            return information
        left = [model.information(*pair) - model.absorbed_information(*pair) for pair in witnesses]
        # What a map absorbs is solved for only roughly, which can leave slightly less than nothing.
        return information + positive_part(np.sum(left, axis=0))

    @property
    def _pulse_precision(self) -> Array:
        return (self.ideal.pulses if self.pulse_precision is None else self.pulse_precision).ravel()

    def _fitted(self, model: SpamModel) -> list[tuple[Design, Array]]:
        states, effects = model.rows
        calibration, *witnesses = (
            replace(d, states=states, effects=effects) for d in (self.calibration, *self.witnesses)
        )
        return [
            (calibration, np.eye(states.shape[1])),
            *((design, design.fit(tolerance=_WITNESS_TOLERANCE)) for design in witnesses),
        ]


@dataclass(frozen=True, eq=False)
class Solution:
    model: SpamModel
    information: Array
    free: Array
    """The entries of a step that were fitted."""
    pull: Array
    convergence: Convergence

    @cached_property
    def precision(self) -> Array:
        """Of the entries ``free``."""
        block = self.information[np.ix_(self.free, self.free)]
        return block + 1e-12 * np.trace(block) / len(block) * np.eye(len(block))


def solve_spam(problem: SpamProblem, final: SpamProblem | None, pulses: bool) -> Solution:
    """The physical SPAM that fits best, with the errors of its ``pulses`` as far as the data show any.

    ``problem`` finds the way, and its prior keeps loose directions in place. ``final``, if given, is the loss that is
    left at a minimum. The gauge is the purest one, as far as positive effects allow.
    """
    solution = _descend(problem, problem.ideal, problem.information(problem.ideal))
    if pulses and solution.convergence.converged:
        information, index = solution.information, problem.ideal.pulse_index
        sizes = pulse_sizes(information, solution.pull, solution.free, index)
        problem = replace(problem, pulse_precision=np.divide(1, sizes**2, out=0 * sizes, where=sizes > 0))
        information[index, index] += problem.pulse_precision
        solution = _descend(problem, solution.model, information)
    gauged = replace(solution.model, coordinates=purest_gauge(solution.model.coordinates))
    if final or np.linalg.eigvalsh(from_pauli(gauged.coordinates)).min() < 0:
        gauged = _descend_within_positive(final or problem, gauged, solution.information)
    return replace(solution, model=gauged)


def _descend(problem: SpamProblem, model: SpamModel, information: Array) -> Solution:
    """Levenberg-Marquardt. The information is dear on many qubits, so it is kept for as long as it predicts well."""
    free, linearized_at = problem.unpinned, model
    loss, pull = problem.loss_and_pull(model)
    damping, factor, gain_before = _FIRST_DAMPING, None, np.inf
    for iteration in range(_MOST_STEPS):
        if factor is None:
            block = information[np.ix_(free, free)]
            factor = cho_factor(block + damping * np.trace(block) / len(free) * np.eye(len(free)))
        step = np.zeros_like(pull)
        step[free] = cho_solve(factor, pull[free])
        gain = float(pull @ step)
        if gain < problem.tolerance + 1e-9 * loss:
            return Solution(model, information, free, pull, Convergence(True, iteration))
        trial = model.moved(step)
        trial_loss, trial_pull = problem.loss_and_pull(trial)
        improved = trial_loss < loss
        if improved:
            model, loss, pull = trial, trial_loss, trial_pull
        if not improved or gain > _SLOW_PROGRESS * gain_before or (iteration == 0 and abs(step).max() > _LONG_STEP):
            if linearized_at is not model:
                information, linearized_at = problem.information(model), model
            if improved:
                damping = max(damping / _EASING, _LEAST_DAMPING)
            else:
                damping = max(damping * _TIGHTENING, _LEAST_DAMPING_AFTER_FAILURE)
            factor = None
        gain_before = gain
    return Solution(model, information, free, pull, Convergence(False, _MOST_STEPS))


def _descend_within_positive(problem: SpamProblem, model: SpamModel, information: Array) -> SpamModel:
    """Levenberg-Marquardt again, with each quadratic model minimized over positive ρ0 and effects. Pulses stay."""
    mixed, count = np.zeros_like(model.coordinates), model.directions.shape[1]
    mixed[:, 0] = problem.ideal.coordinates[0, 0]
    loss, pull = problem.loss_and_pull(model)
    damping, doubt = _POSITIVE_DAMPING, np.inf
    for attempt in range(most_steps := _MOST_POSITIVE_STEPS[problem.qubits]):
        if not problem.witnesses and problem.qubits < 4:
            information = problem.information(model)
        information, pull, coordinates = information[:count, :count], pull[:count], model.coordinates
        damped = information + damping * np.trace(information) / count * np.eye(count)
        deficit = -min(np.linalg.eigvalsh(from_pauli(coordinates)).min(), 0) * 2**problem.qubits
        inward = min(2 * deficit + _INTERIOR, 1) * (mixed - coordinates)
        start = np.concatenate([inward[0, 1:], inward[1:-1].ravel()])
        step = minimize_over_positive(damped, -pull, coordinates, model.directions, start, problem.tolerance)
        trial = model.moved(np.pad(step, (0, model.pulses.size)))
        trial_loss, trial_pull = problem.loss_and_pull(trial)
        gain = loss - trial_loss
        surprise = abs(gain - 2 * pull @ step + step @ information @ step)
        if attempt == 0 or gain > 0:
            model, loss, pull = trial, trial_loss, trial_pull
        if (doubt := surprise + step @ (damped - information) @ step) < _MODEL_ERRORS * problem.tolerance:
            return model
        damping *= _POSITIVE_EASING if attempt == 0 or gain > 0 else _POSITIVE_TIGHTENING
    # The tolerance is for one operator. Out of steps, the fit is still sound if each of the d effects is within it.
    sound = doubt < 2**problem.qubits * problem.tolerance
    report_convergence("SPAM fit within the positive operators", Convergence(bool(sound), most_steps))
    return model
