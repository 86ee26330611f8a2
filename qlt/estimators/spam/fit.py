"""The first stage: the initial state and the POVM, with their uncertainty."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag, cholesky

from qlt.algebra.fidelity import r_squared
from qlt.algebra.gauge import diagonal_strings
from qlt.algebra.pauli import from_pauli, pauli_supports
from qlt.arrays import Array
from qlt.counts.pulses import TYPICAL_PULSE_ERROR
from qlt.counts.table import Counts
from qlt.errors import require_choice, require_type
from qlt.estimates import Misfit
from qlt.estimators.linear.design import Design
from qlt.estimators.linear.determination import ideal_design
from qlt.estimators.linear.goodness import misfit_of
from qlt.estimators.results import Spam
from qlt.estimators.spam.calibration import Calibration
from qlt.estimators.spam.gauge import PUREST_STATE, GaugeRange, gauge_range
from qlt.estimators.spam.map_gauge import POSITIVE_MAPS, gauge_for_positive_maps
from qlt.estimators.spam.model import ideal_coordinates
from qlt.estimators.spam.rows import NOT_THE_IDENTITY, apparent_turn, choose_calibration
from qlt.estimators.spam.solver import Solution, SpamProblem, solve_spam
from qlt.estimators.stopping import report_convergence, shortfalls
from qlt.seeds import random_stream
from qlt.threads import one_thread

_STATE_PRIOR = 0.16
"""Over d: the prior standard deviation of each ⟨P⟩ of ρ0 off the Z axes. It matters only where the data are silent."""
_ASSUMED_ERROR = 0.12
"""Over d: the standard deviation of each Tr(P ρ0) and Tr(P M) when SPAM is assumed and not measured."""
_ASSUMED_CONTRAST = 0.8
"""The lowest that is allowed for on each qubit when SPAM is assumed: a readout error of 10%."""
_GATE_ANGLE, _GATE_DISPERSION = 0.1, 1.5
"""Rows at time 0 hold a small gate, which would tilt every axis, if they turn by this many radians (pulses that are 2%
off give 0.03), and SPAM explains that only with faulty pulses, or leaves this much dispersion."""
_MOST_WITNESSES = {1: 8, 2: 6, 3: 2, 4: 0}
"""By qubits, as far as their cost allows: each adds the fit of a map to every step."""
_ERROR_DRAWS = {1: 8, 2: 8, 3: 8, 4: 3}
"""They only correct the expected χ² of the maps, which allows for their being few."""
_TOLERANCE, _UNIFORM_TOLERANCES = 0.01, (1e-3, 1e-5)
"""In χ²: for each coordinate of an operator, a tenth of a standard error. The paper's loss is followed further."""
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
    bounding = counts if weighting == "variance" else None
    calibration, dispersion = _measure(*_problems(counts, table, origin, weighting), origin, bounding, pulses)
    strained = dispersion > _GATE_DISPERSION or np.sqrt(np.mean(calibration.spam.model.pulses**2)) > TYPICAL_PULSE_ERROR
    if bounding and origin == "time_zero" and strained and apparent_turn(table) > _GATE_ANGLE:
        return _assume_ideal(counts.qubits, (NOT_THE_IDENTITY,))
    return calibration


def _problems(counts: Counts, table: Array, origin: str, weighting: str) -> tuple[SpamProblem, SpamProblem | None]:
    """The problem with its prior, and the paper's, which has none, if that loss is wanted."""
    ideal, dim = ideal_design(counts.qubits), 2**counts.qubits
    design = Design.from_table(table, *ideal, weighting)
    precision = np.full((1 + dim, dim**2), float(dim))
    precision[0] = dim**3 / _STATE_PRIOR**2
    precision[0, diagonal_strings(counts.qubits)] = 0
    if weighting == "uniform":
        first, last = _UNIFORM_TOLERANCES
        return SpamProblem(design, [], precision, first), SpamProblem(design, [], 0 * precision, last)
    # From two qubits on, a full calibration repeats each pulse as often as many times of one qubit would.
    enough = design.determination.complete and counts.qubits > 1
    later = counts.table[origin == "time_zero" :][: 0 if enough else _MOST_WITNESSES[counts.qubits]]
    witnesses = [Design.from_table(table, *ideal) for table in later]
    # On three qubits a map is solved for by iteration, which crawls where the settings hardly determine it.
    witnesses = [each for each in witnesses if counts.qubits < 3 or each.determination.complete]
    return SpamProblem(design, witnesses, precision, _TOLERANCE * dim**2), None


def _measure(
    problem: SpamProblem, final: SpamProblem | None, origin: str, bounding: Counts | None, pulses: bool
) -> tuple[Calibration, float]:
    """The fit, and how much its residuals exceed shot noise. The maps of ``bounding`` may move the gauge."""
    solution = solve_spam(problem, final, pulses)
    misfit = _misfit(problem, solution)
    if misfit.dispersion > 1 and not final:
        # Under the weights of shot noise, the excess would pass for errors of the pulses.
        calibration, *witnesses = (
            replace(design, weights=design.weights / misfit.dispersion)
            for design in (problem.calibration, *problem.witnesses)
        )
        solution = solve_spam(replace(problem, calibration=calibration, witnesses=witnesses), None, pulses)
    model = solution.model
    margin = _MARGIN_DEVIATIONS / np.sqrt(problem.calibration.shots.sum() / 3**problem.qubits)
    bounded = gauge_for_positive_maps(model, gauge_range(model.coordinates, margin), bounding) if bounding else None
    model, rule = (model, PUREST_STATE) if bounded is None else (replace(model, coordinates=bounded), POSITIVE_MAPS)
    warnings = []
    report_convergence("SPAM fit", solution.convergence)
    if misfit.dispersion > 1:
        warnings.append(
            f"The SPAM model fits the calibration poorly (χ² = {misfit.chi2:.0f} for {misfit.mean:.0f} degrees of"
            f" freedom). It takes the preparation and basis pulses to be {'rotations' if pulses else 'perfect'},"
            " free of crosstalk, and the device to be steady."
        )
    operators, design = from_pauli(model.coordinates), problem.calibration
    measured, fitted = design.weights > 0, model.pulses if pulses else None
    r2 = r_squared(design.frequencies[measured], (model.rows[0] @ model.rows[1].T)[measured])
    spam = Spam(operators[0], operators[1:], r2, origin, rule, solution.convergence, tuple(warnings), pulses=fitted)
    root = cholesky(solution.precision)
    return Calibration(spam, gauge_range(model.coordinates, margin), solution.free, root), misfit.dispersion


def _misfit(problem: SpamProblem, solution: Solution) -> Misfit:
    """Of the calibration. The priors and the witnesses fix part of the parameters, which then cost it no freedom."""
    (states, effects), free = solution.model.rows, solution.free
    design, identity = replace(problem.calibration, states=states, effects=effects), np.eye(states.shape[1])
    if problem.qubits > 2 and not problem.witnesses:
        return misfit_of(design, identity, min(len(free), design.determination.parameters))
    own = solution.model.information(design, identity)[np.ix_(free, free)]
    return misfit_of(design, identity, np.trace(np.linalg.solve(solution.precision, own)))


def _assume_ideal(qubits: int, warnings: tuple[str, ...]) -> Calibration:
    operators, dim = from_pauli(ideal_coordinates(qubits)), 2**qubits
    spam = Spam(operators[0], operators[1:], origin="ideal", gauge="Perfect SPAM is assumed.", warnings=warnings)
    directions, pulses = spam.model.directions, spam.model.pulse_index.ravel()
    free = np.setdiff1d(np.arange(directions.shape[1]), diagonal_strings(qubits) - 1)
    precision = (directions.T @ directions).toarray()[np.ix_(free, free)] * dim**3 / _ASSUMED_ERROR**2
    root = block_diag(cholesky(precision), np.eye(len(pulses)) / TYPICAL_PULSE_ERROR)
    weight = np.bitwise_count(pauli_supports(qubits)[diagonal_strings(qubits)])
    # The readout's real contrast is below the assumed one, so the real maps are larger than the fitted ones.
    gauge = GaugeRange(0.0 * weight, -np.log(_ASSUMED_CONTRAST) * weight)
    return Calibration(spam, gauge, np.append(free, pulses), root)
