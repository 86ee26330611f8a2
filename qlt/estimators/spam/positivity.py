"""From the most probable SPAM to the most probable one whose ρ0 and effects are positive."""

from copy import copy
from dataclasses import replace

import numpy as np

from qlt.algebra.pauli import from_pauli
from qlt.arrays import Array
from qlt.device.fitting.posterior import Cholesky, Fit
from qlt.device.fitting.prior import POLARIZATION_WIDTH
from qlt.device.fitting.solver import Inverse, refine
from qlt.estimates import Convergence
from qlt.estimators.spam.bare import coordinate_jacobian, gauge_parameters, model_of, vector_of
from qlt.estimators.spam.gauge import purest_gauge
from qlt.estimators.spam.model import SpamModel
from qlt.estimators.spam.semidefinite import minimize_over_positive
from qlt.estimators.stopping import report_convergence

_MOST_STEPS = {1: 40, 2: 40, 3: 10, 4: 0}
"""At most so many steps follow the first, by qubits, as far as their cost allows."""
_LEAST_DAMPING = 1e-4
"""It holds the gauge and other flat directions, where positivity does not push them."""
_MODEL_ERROR = 1.0
"""The first step is the last if the quadratic model predicted it within so many tolerances for each effect."""
_INTERIOR = 1e-4
"""The share of the mixed state that puts a start strictly within the positive operators."""


def physical(fit: Fit, tolerance: float, always: bool = False) -> SpamModel:
    """Return positive SPAM in the purest gauge that the effects allow.

    With ``always`` a positive start is refined too.
    """
    model = model_of(fit.device)
    model = replace(model, coordinates=purest_gauge(model.coordinates))
    if not always and _lowest_eigenvalue(model) >= 0:
        return model

    class Steps(Inverse):
        def __init__(self, fit: Fit, damping: float) -> None:
            self.damping, self.history = damping + _LEAST_DAMPING, []

        def step(self, fit: Fit, corrected: bool = True) -> Array:
            return _positive_step(_reinformed(fit), self.damping, tolerance)

    fit = _reinformed(_in_the_gauge_of(model, fit))
    step = _positive_step(fit, _LEAST_DAMPING, tolerance)
    inside, qubits = fit.moved_to(fit.point + step), fit.device.qubits
    surprise = inside.cost - fit.cost - step @ (2 * fit.gradient + fit.curvature @ step)
    if always or abs(surprise) > _MODEL_ERROR * 2**qubits * tolerance:
        if _MOST_STEPS[qubits]:
            inside = refine(inside, tolerance, _MOST_STEPS[qubits], steps=Steps)
        convergence = inside.convergence if _MOST_STEPS[qubits] else Convergence(False, 1)
        report_convergence("SPAM fit within the positive operators", convergence)
    return model_of(inside.device)


def _in_the_gauge_of(model: SpamModel, fit: Fit) -> Fit:
    """Centre the prior on the model's gauge. Its pull toward a pure ρ0 would bend the coherences to make room."""
    prior, vector, gauge = copy(fit.prior), vector_of(model), gauge_parameters(fit.device.qubits)
    prior.centre, prior.width = prior.centre.copy(), prior.width.copy()
    prior.centre[gauge], prior.width[gauge] = vector[gauge], prior.width[gauge].clip(min=POLARIZATION_WIDTH)
    return replace(fit, prior=prior).moved_to(vector[prior.free])


def _reinformed(fit: Fit) -> Fit:
    """A step along the gauge outdates the information, though it moves no probability. With auxiliary times, and on
    four qubits, a new one costs more than it saves."""
    return fit.informed(anew=bool(fit.data.calibrating.all()) and fit.device.qubits < 4)


def _positive_step(fit: Fit, damping: float, gap: float) -> Array:
    """Return Newton's step to the least cost within the positive operators, from a point that need not be among
    them."""
    model, free, qubits = model_of(fit.device), fit.prior.free, fit.device.qubits
    mixed = np.zeros_like(model.coordinates)
    mixed[:, 0] = model.coordinates[0, 0]
    share = min(2 * max(-_lowest_eigenvalue(model), 0) * 2**qubits + _INTERIOR, 1)
    start = share * (vector_of(replace(model, coordinates=mixed))[free] - fit.point)
    curvature = fit.curvature + damping * np.diag(fit.curvature.diagonal())
    embedding = coordinate_jacobian(qubits)[:, free]
    gradient = fit.gradient + curvature @ start
    most_gain = float(gradient @ Cholesky(curvature).solve(gradient)) / 2
    return minimize_over_positive(curvature, fit.gradient, model.coordinates, embedding, start, gap, most_gain)


def _lowest_eigenvalue(model: SpamModel) -> float:
    return float(np.linalg.eigvalsh(from_pauli(model.coordinates)).min())
