"""The first stage: the initial state and the POVM, with their uncertainty."""

from dataclasses import replace

import numpy as np
from scipy.linalg import cholesky

from qlt.algebra.fidelity import r_squared
from qlt.algebra.pauli import from_pauli, pauli_supports, qubits_of
from qlt.arrays import Array
from qlt.counts.table import Counts
from qlt.errors import require_choice, require_type
from qlt.estimators.linear.design import Design
from qlt.estimators.linear.determination import ideal_design
from qlt.estimators.linear.goodness import misfit_of
from qlt.estimators.results import Spam
from qlt.estimators.spam.calibration import Calibration
from qlt.estimators.spam.gauge import PUREST_STATE, GaugeRange, diagonal_strings, gauge_range
from qlt.estimators.spam.map_gauge import POSITIVE_MAPS, gauge_for_positive_maps
from qlt.estimators.spam.model import free_directions, ideal_coordinates, states_and_effects
from qlt.estimators.spam.rows import NOT_THE_IDENTITY, choose_calibration
from qlt.estimators.spam.solver import SpamProblem, solve_spam
from qlt.estimators.stopping import report_convergence, shortfalls
from qlt.seeds import random_stream
from qlt.threads import one_thread

_STATE_PRIOR = 0.16
"""Over d: the prior standard deviation of each ⟨P⟩ of ρ0 off the Z axes. It matters only where the data are silent."""
_ASSUMED_ERROR = 0.12
"""Over d: the standard deviation of each Tr(P ρ0) and Tr(P M) when SPAM is assumed and not measured."""
_ASSUMED_CONTRAST = 0.8
"""The lowest that is allowed for on each qubit when SPAM is assumed: a readout error of 10%."""
_GATE_DISPERSION = 1.5
"""Rows at time 0 that fit the SPAM model worse than this may hold a small gate, which would tilt every axis."""
_MOST_WITNESSES = {1: 16, 2: 6, 3: 2, 4: 0}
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
    by the shot noise, and where the calibration lacks settings it also asks the earliest times to be linear in the
    states and effects, which fixes the measurement axes that a Z-only calibration leaves loose.
    """
    return calibrate(counts, weighting, seed).spam


def calibrate(counts: Counts, weighting: str = "variance", seed: int = 0) -> Calibration:
    require_type("counts", counts, Counts)
    require_choice("weighting", weighting, ("variance", "uniform"))
    with shortfalls() as short:
        calibration = _calibrate(counts, weighting)
    spam = replace(
        calibration.spam,
        convergence=replace(calibration.spam.convergence, converged=not short),
        warnings=(*short.warnings, *calibration.spam.warnings),
        errors=calibration.draw_errors(random_stream(seed, "spam errors"), _ERROR_DRAWS[counts.qubits]),
    )
    return replace(calibration, spam=spam)


def _calibrate(counts: Counts, weighting: str) -> Calibration:
    table, origin, warnings = choose_calibration(counts)
    if table is None:
        return _assume_ideal(counts.qubits, warnings)
    bounding = counts if weighting == "variance" else None
    calibration, dispersion = _measure(*_problems(counts, table, origin, weighting), origin, bounding)
    if bounding and origin == "time_zero" and dispersion > _GATE_DISPERSION:
        return _assume_ideal(counts.qubits, (NOT_THE_IDENTITY,))
    return calibration


def _problems(counts: Counts, table: Array, origin: str, weighting: str) -> tuple[SpamProblem, SpamProblem]:
    """The problem with its prior, and the one whose loss is wanted: the paper's has no prior."""
    ideal, dim = ideal_design(counts.qubits), 2**counts.qubits
    design = Design.from_table(table, *ideal, weighting)
    precision = np.full((1 + dim, dim**2), float(dim))
    precision[0] = dim**3 / _STATE_PRIOR**2
    precision[0, diagonal_strings(counts.qubits)] = 0
    if weighting == "uniform":
        first, last = _UNIFORM_TOLERANCES
        return SpamProblem(design, [], precision, first), SpamProblem(design, [], 0 * precision, last)
    later = counts.table[origin == "time_zero" :][
        : 0 if design.determination.complete else _MOST_WITNESSES[counts.qubits]
    ]
    problem = SpamProblem(design, [Design.from_table(table, *ideal) for table in later], precision, _TOLERANCE * dim**2)
    return problem, problem


def _measure(
    problem: SpamProblem, final: SpamProblem, origin: str, bounding: Counts | None
) -> tuple[Calibration, float]:
    """The fit, and how much its residuals exceed shot noise. The maps of ``bounding`` may move the gauge."""
    coordinates, information, convergence = solve_spam(problem, final)
    margin = _MARGIN_DEVIATIONS / np.sqrt(problem.calibration.shots.sum() / 3**problem.qubits)
    bounded = gauge_for_positive_maps(coordinates, gauge_range(coordinates, margin), bounding) if bounding else None
    coordinates, rule = (coordinates, PUREST_STATE) if bounded is None else (bounded, POSITIVE_MAPS)
    states, effects = states_and_effects(coordinates)
    design, identity = replace(problem.calibration, states=states, effects=effects), np.eye(states.shape[1])
    measured, free = design.weights > 0, problem.unpinned
    misfit = misfit_of(design, identity, min(len(free), design.determination.parameters) / (1 + len(problem.witnesses)))
    warnings = []
    report_convergence("SPAM fit", convergence)
    if misfit.dispersion > 1:
        warnings.append(
            f"The SPAM model fits the calibration poorly (χ² = {misfit.chi2:.0f} for {misfit.mean:.0f} degrees of"
            " freedom). It takes the preparation and basis rotations to be perfect, and the device to be steady."
        )
    operators = from_pauli(coordinates)
    r2 = r_squared(design.frequencies[measured], design.predict(identity)[measured])
    spam = Spam(operators[0], operators[1:], r2, origin, rule, convergence, tuple(warnings))
    block = information[np.ix_(free, free)] / misfit.dispersion
    root = cholesky(block + 1e-10 * np.trace(block) / len(free) * np.eye(len(free)))
    return Calibration(spam, gauge_range(coordinates, margin), free, root), misfit.dispersion


def _assume_ideal(qubits: int, warnings: tuple[str, ...]) -> Calibration:
    coordinates = ideal_coordinates(qubits)
    operators, dim = from_pauli(coordinates), 2**qubits
    spam = Spam(operators[0], operators[1:], origin="ideal", gauge="Perfect SPAM is assumed.", warnings=warnings)
    directions = free_directions(qubits)
    free = np.setdiff1d(np.arange(directions.shape[1]), diagonal_strings(qubits) - 1)
    precision = (directions.T @ directions).toarray()[np.ix_(free, free)] * dim**3 / _ASSUMED_ERROR**2
    weight = np.bitwise_count(pauli_supports(qubits_of(coordinates))[diagonal_strings(qubits)])
    # The readout's real contrast is below the assumed one, so the real maps are larger than the fitted ones.
    return Calibration(spam, GaugeRange(0.0 * weight, -np.log(_ASSUMED_CONTRAST) * weight), free, cholesky(precision))
