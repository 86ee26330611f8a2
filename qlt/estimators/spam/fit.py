"""The first stage: the initial state and the POVM, with their uncertainty.

It is the device model's fit with an empty body: the same likelihood, prior, solver and rules for scatter.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import cholesky

from qlt.algebra.fidelity import r_squared
from qlt.algebra.gauge import diagonal_strings
from qlt.algebra.pauli import from_pauli, pauli_supports
from qlt.arrays import Array
from qlt.counts.pulses import TYPICAL_PULSE_ERROR
from qlt.counts.table import Counts
from qlt.device.fitting.marginal import MarginalLikelihood
from qlt.device.fitting.posterior import Fit
from qlt.device.fitting.selection import choose_sizes
from qlt.device.fitting.solver import refine, refine_robustly, similar_dispersion
from qlt.device.model.likelihood import Prediction
from qlt.errors import require_choice, require_type
from qlt.estimates import Misfit
from qlt.estimators.results import Spam
from qlt.estimators.spam.auxiliary import with_auxiliary_times
from qlt.estimators.spam.bare import (
    bare_device,
    coordinate_jacobian,
    gauge_parameters,
    rough_fit,
    spam_parameters,
)
from qlt.estimators.spam.calibration import Calibration
from qlt.estimators.spam.gauge import PUREST_STATE, GaugeRange, gauge_range
from qlt.estimators.spam.map_gauge import POSITIVE_MAPS, gauge_for_positive_maps
from qlt.estimators.spam.model import SpamModel, ideal_coordinates
from qlt.estimators.spam.positivity import physical
from qlt.estimators.spam.rows import NOT_THE_IDENTITY, apparent_turn, choose_calibration
from qlt.estimators.spam.uniform_loss import UniformLoss, without_prior
from qlt.estimators.stopping import report_convergence, shortfalls
from qlt.notices import Notice
from qlt.seeds import random_stream
from qlt.threads import one_thread

_ASSUMED_ERROR = 0.12
"""When SPAM is assumed and not measured, each Tr(P ρ0) and Tr(P M) has this standard deviation, over d."""
_ASSUMED_CONTRAST = 0.8
"""The lowest contrast that is allowed for on each qubit when SPAM is assumed: a readout error of 10%."""
_GATE_ANGLE, _GATE_DISPERSION = 0.1, 1.5
"""Rows at time 0 hold a small gate, which would tilt every axis, if they turn by this many radians (pulses that are 2%
off give 0.03), and SPAM explains that only with faulty pulses, or leaves this much dispersion."""
_ERROR_DRAWS = {1: 8, 2: 8, 3: 8, 4: 3}
"""These draws only correct the expected χ² of the maps, which allows for their being few."""
_TOLERANCE, _UNIFORM_TOLERANCE = 0.01, 1e-5
"""A fit may leave this χ² for each coordinate, a tenth of a standard error. The paper's loss is followed further."""
_LEAST_SHARE = 0.7
"""No pulse's prior σ is below this share of their RMS. The counts show only three or four errors of each sort, which
may be small by chance, and the unseen ones turn every map."""
_ROUNDS = 2
"""The pulses' sizes are chosen once more if they changed the scatter that is left."""
_MARGIN_DEVIATIONS = 3
"""By how many standard errors a measured contrast may pass 1 before its gauge counts as unphysical."""


@one_thread
def fit_spam(counts: Counts, weighting: str = "variance", seed: int = 0) -> Spam:
    """Fit ρ0 and the POVM together to the calibration.

    ``weighting="uniform"`` minimizes the paper's plain sum of squares over the calibration alone. The default weights
    by the shot noise, and fits the errors of the pulses too. On one qubit, or where the calibration lacks settings, it
    also asks the earliest times to be linear in the states and effects, which shows faulty pulses and loose axes.
    """
    return calibrate(counts, weighting, seed).spam


def calibrate(counts: Counts, weighting: str = "variance", seed: int = 0, perfect_pulses: bool = False) -> Calibration:
    require_type("counts", counts, Counts)
    require_choice("weighting", weighting, ("variance", "uniform"))
    with shortfalls() as short:
        calibration = _calibrate(counts, weighting, not perfect_pulses and weighting == "variance")
    errors, pulse_errors = calibration.draw_errors(random_stream(seed, "spam errors"), _ERROR_DRAWS[counts.qubits])
    spam = replace(
        calibration.spam,
        convergence=replace(calibration.spam.convergence, converged=not short),
        warnings=(*short.warnings, *calibration.spam.warnings),
        errors=errors,
        pulse_errors=pulse_errors,
    )
    return replace(calibration, spam=spam)


def _calibrate(counts: Counts, weighting: str, pulses: bool) -> Calibration:
    table, origin, warnings = choose_calibration(counts)
    if table is None:
        return _assume_ideal(counts.qubits, warnings)
    tolerance = _TOLERANCE * 4**counts.qubits
    if weighting == "uniform":
        # The prior finds the way, and keeps loose directions in place until positivity does.
        fit = refine(rough_fit(UniformLoss, table, 0), tolerance)
        return _calibration(fit, physical(without_prior(fit), _UNIFORM_TOLERANCE, always=True), origin, None, pulses)
    fit = _weighted_fit(table, counts.table[origin == "time_zero" :], pulses, tolerance)
    calibration = _calibration(fit, physical(fit, tolerance), origin, counts, pulses)
    faulty = np.sqrt(np.mean(calibration.spam.model.pulses**2)) > TYPICAL_PULSE_ERROR
    strained = faulty or _misfit(fit).dispersion > _GATE_DISPERSION
    if origin == "time_zero" and strained and apparent_turn(table) > _GATE_ANGLE:
        return _assume_ideal(counts.qubits, (NOT_THE_IDENTITY,))
    return calibration


def _weighted_fit(table: Array, later: Array, pulses: bool, tolerance: float) -> Fit:
    """Return the most probable SPAM, positive or not, with the errors of its ``pulses`` as far as the counts show
    any."""
    fit = with_auxiliary_times(rough_fit(Prediction, table, TYPICAL_PULSE_ERROR * pulses), table, later)
    fit = refine_robustly(fit, tolerance)
    # On four qubits the information is dear, and was computed after the rough fit.
    fit = fit.informed(anew=fit.device.qubits < 4)
    for _ in range(_ROUNDS):
        before = fit.hypothesis
        if pulses:
            marginal = MarginalLikelihood.around(fit, np.zeros(0, dtype=int))
            sizes = choose_sizes(marginal, before, np.zeros(0, dtype=bool)).pulse_sizes
            fit = fit.under(replace(before, pulse_sizes=sizes.clip(min=_LEAST_SHARE * np.sqrt(np.mean(sizes**2)))))
        fit = refine_robustly(fit, tolerance)
        if similar_dispersion(before.dispersion, fit.hypothesis.dispersion):
            break
    return fit


def _calibration(fit: Fit, model: SpamModel, origin: str, bounding: Counts | None, pulses: bool) -> Calibration:
    """Give the physical ``model`` the uncertainty of ``fit``. The maps of ``bounding`` may move the gauge."""
    data, misfit = fit.data.cells(fit.data.calibrating), _misfit(fit)
    margin = _MARGIN_DEVIATIONS / np.sqrt(data.shots.sum() / 3**data.qubits)
    bounded = gauge_for_positive_maps(model, gauge_range(model.coordinates, margin), bounding) if bounding else None
    model, rule = (model, PUREST_STATE) if bounded is None else (replace(model, coordinates=bounded), POSITIVE_MAPS)
    warnings = []
    report_convergence("SPAM fit", fit.convergence)
    if misfit.dispersion > 1:
        warnings.append(
            Notice(
                "poor_spam_fit",
                f"The SPAM model fits the calibration poorly (χ² = {misfit.chi2:.0f} for {misfit.mean:.0f} degrees of"
                f" freedom). It takes the preparation and basis pulses to be {'rotations' if pulses else 'perfect'},"
                " free of crosstalk, and the device to be steady.",
            )
        )
    operators, measured = from_pauli(model.coordinates), data.shots[..., 0] > 0
    probabilities = (model.rows[0] @ model.rows[1].T).reshape(data.frequencies.shape)
    r2 = r_squared(data.frequencies[measured].ravel(), probabilities[measured].ravel())
    fitted = model.pulses if pulses else None
    spam = Spam(operators[0], operators[1:], r2, origin, rule, fit.convergence, tuple(warnings), pulses=fitted)
    kept = ~np.isin(fit.prior.free, gauge_parameters(data.qubits))
    precision = fit.curvature[np.ix_(kept, kept)]
    root = cholesky(precision + 1e-12 * np.diag(precision.diagonal()))
    return Calibration(spam, gauge_range(model.coordinates, margin), fit.prior.free[kept], root)


def _misfit(fit: Fit) -> Misfit:
    """Return the misfit of the calibration, which is the first stratum."""
    return Misfit(*fit.misfits[0])


def _assume_ideal(qubits: int, warnings: tuple[str, ...]) -> Calibration:
    operators, dim, index = from_pauli(ideal_coordinates(qubits)), 2**qubits, bare_device(qubits).index
    spam = Spam(operators[0], operators[1:], origin="ideal", gauge="Perfect SPAM is assumed.", warnings=warnings)
    free = np.setdiff1d(spam_parameters(qubits), gauge_parameters(qubits))
    # The Jacobian's columns are orthogonal.
    roots = np.sqrt(coordinate_jacobian(qubits).power(2).sum(axis=0) * dim**3) / _ASSUMED_ERROR
    roots[index["pulses"]] = 1 / TYPICAL_PULSE_ERROR
    weight = np.bitwise_count(pauli_supports(qubits)[diagonal_strings(qubits)])
    # The readout's real contrast is below the assumed one, so the real maps are larger than the fitted ones.
    gauge = GaugeRange(0.0 * weight, -np.log(_ASSUMED_CONTRAST) * weight)
    return Calibration(spam, gauge, free, np.diag(roots[free]))
