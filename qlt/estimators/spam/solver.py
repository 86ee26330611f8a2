"""Gauss-Newton for SPAM: first without positivity and in a pinned gauge, then within the positive operators."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from qlt.algebra.channels import positive_part
from qlt.algebra.pauli import from_pauli, qubits_of
from qlt.arrays import Array
from qlt.estimators.linear.design import Design
from qlt.estimators.results import Convergence
from qlt.estimators.spam.gauge import diagonal_strings, purest_gauge
from qlt.estimators.spam.model import (
    absorbed_information,
    free_directions,
    ideal_coordinates,
    spam_gradient,
    spam_information,
    states_and_effects,
)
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


class SpamProblem:
    """χ² of the calibration, plus that of any ``witnesses`` (times whose maps are unknown), plus a Gaussian prior."""

    def __init__(
        self, calibration: Design, witnesses: Sequence[Design], prior_precision: Array, tolerance: float
    ) -> None:
        self.tolerance = tolerance
        """A gain in χ² that is not worth another step."""
        self.calibration, self.witnesses, self.prior_precision = calibration, witnesses, prior_precision
        self.qubits = qubits_of(calibration.states)
        self.directions = free_directions(self.qubits)
        self.ideal = ideal_coordinates(self.qubits)
        self.unpinned = np.setdiff1d(np.arange(self.directions.shape[1]), diagonal_strings(self.qubits) - 1)
        """The free directions that remain once the ⟨Z…Z⟩ of ρ0 are held, which fixes the gauge."""

    def moved(self, coordinates: Array, step: Array) -> Array:
        return coordinates + (self.directions @ step).reshape(coordinates.shape)

    def loss_and_pull(self, coordinates: Array) -> tuple[float, Array]:
        """χ², and −½ its gradient along the free directions."""
        pull = self.prior_precision * (self.ideal - coordinates)
        loss = np.sum(pull * (self.ideal - coordinates))
        for design, ptm in self._fitted(coordinates):
            loss += np.sum(design.weights * (design.frequencies - design.predict(ptm)) ** 2)
            pull = pull + spam_gradient(design, ptm)
        return float(loss), self.directions.T @ pull.ravel()

    def information(self, coordinates: Array) -> Array:
        """½ the Gauss-Newton Hessian of χ² along the free directions."""
        calibration, *witnesses = self._fitted(coordinates)
        information = self._reduced(np.diag(self.prior_precision.ravel()) + spam_information(*calibration))
        if not witnesses:
            return information
        left = [self._reduced(spam_information(*pair)) - absorbed_information(*pair) for pair in witnesses]
        # What a map absorbs is solved for only roughly, which can leave slightly less than nothing.
        return information + positive_part(np.sum(left, axis=0))

    def _reduced(self, matrix: Array) -> Array:
        return self.directions.T @ (self.directions.T @ matrix).T

    def _fitted(self, coordinates: Array) -> list[tuple[Design, Array]]:
        states, effects = states_and_effects(coordinates)
        calibration, *witnesses = (
            replace(d, states=states, effects=effects) for d in (self.calibration, *self.witnesses)
        )
        return [
            (calibration, np.eye(states.shape[1])),
            *((design, design.fit(tolerance=_WITNESS_TOLERANCE)) for design in witnesses),
        ]


def solve_spam(problem: SpamProblem, final: SpamProblem) -> tuple[Array, Array, Convergence]:
    """The physical coordinates that fit best, the information there, and how it went.

    ``problem`` finds the way, and its prior keeps loose directions in place. ``final`` is the loss that is left at a
    minimum. The gauge is the purest one, as far as positive effects allow.
    """
    coordinates, information, convergence = _descend(problem)
    gauged = purest_gauge(coordinates)
    if final is problem and np.linalg.eigvalsh(from_pauli(gauged)).min() >= 0:
        return gauged, information, convergence
    return _descend_within_positive(final, gauged, information), information, convergence


def _descend(problem: SpamProblem) -> tuple[Array, Array, Convergence]:
    """Levenberg-Marquardt. The information is dear on many qubits, so it is kept for as long as it predicts well."""
    coordinates, free = problem.ideal, problem.unpinned
    loss, pull = problem.loss_and_pull(coordinates)
    information, linearized_at = problem.information(coordinates), coordinates
    damping, factor, gain_before = _FIRST_DAMPING, None, np.inf
    for iteration in range(_MOST_STEPS):
        if factor is None:
            block = information[np.ix_(free, free)]
            factor = cho_factor(block + damping * np.trace(block) / len(free) * np.eye(len(free)))
        step = np.zeros_like(pull)
        step[free] = cho_solve(factor, pull[free])
        gain = float(pull @ step)
        if gain < problem.tolerance + 1e-9 * loss:
            return coordinates, information, Convergence(True, iteration)
        trial = problem.moved(coordinates, step)
        trial_loss, trial_pull = problem.loss_and_pull(trial)
        improved = trial_loss < loss
        if improved:
            coordinates, loss, pull = trial, trial_loss, trial_pull
        if not improved or gain > _SLOW_PROGRESS * gain_before or (iteration == 0 and abs(step).max() > _LONG_STEP):
            if linearized_at is not coordinates:
                information, linearized_at = problem.information(coordinates), coordinates
            if improved:
                damping = max(damping / _EASING, _LEAST_DAMPING)
            else:
                damping = max(damping * _TIGHTENING, _LEAST_DAMPING_AFTER_FAILURE)
            factor = None
        gain_before = gain
    return coordinates, information, Convergence(False, _MOST_STEPS)


def _descend_within_positive(problem: SpamProblem, coordinates: Array, information: Array) -> Array:
    """Levenberg-Marquardt again, with each quadratic model minimized over positive ρ0 and effects."""
    mixed = np.zeros_like(coordinates)
    mixed[:, 0] = problem.ideal[0, 0]
    loss, pull = problem.loss_and_pull(coordinates)
    damping, doubt = _POSITIVE_DAMPING, np.inf
    for attempt in range(most_steps := _MOST_POSITIVE_STEPS[problem.qubits]):
        if not problem.witnesses and problem.qubits < 4:
            information = problem.information(coordinates)
        damped = information + damping * np.trace(information) / len(information) * np.eye(len(information))
        deficit = -min(np.linalg.eigvalsh(from_pauli(coordinates)).min(), 0) * 2**problem.qubits
        inward = min(2 * deficit + _INTERIOR, 1) * (mixed - coordinates)
        start = np.concatenate([inward[0, 1:], inward[1:-1].ravel()])
        step = minimize_over_positive(damped, -pull, coordinates, problem.directions, start, problem.tolerance)
        trial = problem.moved(coordinates, step)
        trial_loss, trial_pull = problem.loss_and_pull(trial)
        gain = loss - trial_loss
        surprise = abs(gain - 2 * pull @ step + step @ information @ step)
        if attempt == 0 or gain > 0:
            coordinates, loss, pull = trial, trial_loss, trial_pull
        if (doubt := surprise + step @ (damped - information) @ step) < _MODEL_ERRORS * problem.tolerance:
            return coordinates
        damping *= _POSITIVE_EASING if attempt == 0 or gain > 0 else _POSITIVE_TIGHTENING
    # The tolerance is for one operator. Out of steps, the fit is still sound if each of the d effects is within it.
    sound = doubt < 2**problem.qubits * problem.tolerance
    report_convergence("SPAM fit within the positive operators", Convergence(bool(sound), most_steps))
    return coordinates
