"""Gauss-Newton for SPAM: first without positivity and in a pinned gauge, then within the positive operators."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from qlt.algebra.pauli import from_pauli, qubits_of
from qlt.arrays import Array
from qlt.estimators.design import Design
from qlt.estimators.gauge import diagonal_strings, purest_gauge
from qlt.estimators.results import Convergence
from qlt.estimators.semidefinite import minimize_over_positive
from qlt.estimators.spam_model import (
    absorbed_information,
    free_directions,
    ideal_coordinates,
    spam_gradient,
    spam_information,
    states_and_effects,
)

_MOST_STEPS = 200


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
        fitted = self._fitted(coordinates)
        total = np.diag(self.prior_precision.ravel()) + sum(spam_information(*pair) for pair in fitted)
        reduced = self.directions.T @ (self.directions.T @ total).T
        return reduced - sum(absorbed_information(*pair) for pair in fitted[1:])

    def _fitted(self, coordinates: Array) -> list[tuple[Design, Array]]:
        states, effects = states_and_effects(coordinates)
        calibration, *witnesses = (
            replace(d, states=states, effects=effects) for d in (self.calibration, *self.witnesses)
        )
        return [(calibration, np.eye(states.shape[1])), *((design, design.fit(tolerance=1e-7)) for design in witnesses)]


def solve_spam(problem: SpamProblem) -> tuple[Array, Array, Convergence]:
    """The physical coordinates that fit best, in the purest gauge; the information there; and how it went."""
    coordinates, information, convergence = _descend(problem)
    gauged = purest_gauge(coordinates)
    if np.linalg.eigvalsh(from_pauli(gauged)).min() >= 0:
        return gauged, information, convergence
    return _make_positive(problem, gauged, information), information, convergence


def _descend(problem: SpamProblem) -> tuple[Array, Array, Convergence]:
    """Levenberg-Marquardt. The information is dear on many qubits, so it is kept for as long as it predicts well."""
    coordinates, free = problem.ideal, problem.unpinned
    loss, pull = problem.loss_and_pull(coordinates)
    information, linearized_at = problem.information(coordinates), coordinates
    damping, factor, gain_before = 1e-9, None, np.inf
    for iteration in range(_MOST_STEPS):
        if factor is None:
            block = information[np.ix_(free, free)]
            factor = cho_factor(block + damping * np.trace(block) / len(free) * np.eye(len(free)))
        step = np.zeros_like(pull)
        step[free] = cho_solve(factor, pull[free])
        gain = pull @ step
        if gain < problem.tolerance + 1e-9 * loss:
            return coordinates, information, Convergence(True, iteration)
        trial = problem.moved(coordinates, step)
        trial_loss, trial_pull = problem.loss_and_pull(trial)
        improved = trial_loss < loss
        if improved:
            coordinates, loss, pull = trial, trial_loss, trial_pull
        if not improved or gain > 0.2 * gain_before or (iteration == 0 and abs(step).max() > 0.02):
            if linearized_at is not coordinates:
                information, linearized_at = problem.information(coordinates), coordinates
            damping, factor = max(damping / 10, 1e-12) if improved else max(damping * 30, 1e-6), None
        gain_before = gain
    return coordinates, information, Convergence(False, _MOST_STEPS)


def _make_positive(problem: SpamProblem, coordinates: Array, information: Array) -> Array:
    """Minimize the quadratic model over positive ρ0 and effects, and repeat from there while that still pays."""
    mixed = np.zeros_like(coordinates)
    mixed[:, 0] = problem.ideal[0, 0]
    loss, pull = problem.loss_and_pull(coordinates)
    for attempt in range(8):
        if not problem.witnesses and (attempt or problem.qubits < 4):
            information = problem.information(coordinates)
        # Holds the gauge, and any other loose direction, where positivity does not push it.
        tethered = information + 1e-5 * np.trace(information) / len(information) * np.eye(len(information))
        deficit = -min(np.linalg.eigvalsh(from_pauli(coordinates)).min(), 0) * 2**problem.qubits
        inward = min(2 * deficit + 1e-4, 1) * (mixed - coordinates)
        start = np.concatenate([inward[0, 1:], inward[1:-1].ravel()])
        step = minimize_over_positive(tethered, -pull, coordinates, problem.directions, start, problem.tolerance)
        trial = problem.moved(coordinates, step)
        trial_loss, trial_pull = problem.loss_and_pull(trial)
        if attempt and trial_loss >= loss:
            break
        surprise = abs(trial_loss - (loss - 2 * pull @ step + step @ tethered @ step))
        coordinates, loss, pull = trial, trial_loss, trial_pull
        if surprise < problem.tolerance:
            break
    return coordinates
