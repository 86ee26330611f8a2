"""Weighted least squares for the map at one time, through the bilinear form P = A Rᵀ Bᵀ alone.

Tables are flat here, (6ⁿ, 3ⁿ d). No matrix of settings × parameters is ever built.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg.lapack import dposv

from qlt.algebra.conjugate import conjugate_gradients
from qlt.arrays import Array, transpose
from qlt.errors import require_choice
from qlt.estimates import Convergence
from qlt.estimators.linear.determination import Determination, determination_of, ideal_design
from qlt.estimators.stopping import report_convergence

MOST_SHOTS = 1e8
"""More shots than this count as this many, so that exact probabilities have a noise level above rounding errors."""
_VARIANCE_FLOOR = 0.04
"""This is added to d × probability in the weights. It costs little precision, and keeps the solvers well
conditioned."""
_FIRST_FIT: dict[str, Any] = {"tolerance": 1e-3, "relative": 1e-6}
"""It only sets the weights, whose small errors cost precision in second order."""
_MOST_ITERATIONS = 500
_FEWEST_FOR_DIRECT = {4: 1, 16: 16}
"""From so many right-hand sides on, by d², a Cholesky factor is cheaper than iterating."""
_SINGLE_PRECISION = 1e-3
"""From three qubits on, a solution that need be no sharper than this is found in single precision, twice as fast."""
_RIDGE = 1e-12
"""This share of the mean weight keeps the factor finite where a readout shows nothing at all."""
RAREST_COUNT = 0.5
"""No outcome is taken to be rarer than this many counts, as under Jeffreys' prior."""
SHARP, FAIR, ROUGH = 1e-8, 1e-5, 1e-2
"""The χ² that a fit may leave. Its root is the error in standard errors: rough is a tenth of one, enough for a test."""


def predict(states: Array, effects: Array, ptm: Array) -> Array:
    """Return a Rᵀ Bᵀ, from (..., d², d²) to (..., 6ⁿ, 3ⁿ d)."""
    return states @ transpose(effects @ ptm)


def pull_back(states: Array, effects: Array, table: Array) -> Array:
    """Apply the adjoint of ``predict``, without the first row, which trace preservation fixes."""
    gradient = effects.T @ (transpose(table) @ states)
    gradient[..., 0, :] = 0
    return gradient


@dataclass(frozen=True)
class Design:
    """One time's frequencies, with the states, effects and weights under which they are fitted."""

    states: Array
    effects: Array
    frequencies: Array
    """The frequencies, (6ⁿ, 3ⁿ d), are zero where a setting is missing."""
    shots: Array
    """The shots of each setting, (6ⁿ, 3ⁿ), are at most ``MOST_SHOTS``."""
    weights: Array
    """The weights, (6ⁿ, 3ⁿ d), are scaled so that the weighted sum of squares is about a χ²."""
    determination: Determination

    @classmethod
    def from_table(cls, table: Array, states: Array, effects: Array, weighting: str = "variance") -> "Design":
        """Weight a table of counts: ``uniform`` is the paper's sum of squares, and ``variance`` divides by the
        multinomial's."""
        require_choice("weighting", weighting, ("variance", "uniform"))
        outcomes, total = table.shape[-1], table.sum(axis=-1)
        frequencies = (table / total.clip(min=1)[..., None]).reshape(len(table), -1)
        shots = total.clip(max=MOST_SHOTS)
        counted = shots if weighting == "variance" else (shots > 0) * shots[shots > 0].mean()
        weights = outcomes * counted.repeat(outcomes, axis=1)
        design = cls(states, effects, frequencies, shots, weights, determination_of(counted))
        if weighting == "uniform":
            return design
        # Variances from a first fit: those of the frequencies themselves would bias the estimate.
        relative = outcomes * design.predict(design.fit(**_FIRST_FIT)).clip(0, 1)
        floor = _VARIANCE_FLOOR + RAREST_COUNT * outcomes / shots.clip(min=1).repeat(outcomes, axis=1)
        return replace(design, weights=weights * (1 + floor) / (relative + floor))

    def predict(self, ptm: Array) -> Array:
        return predict(self.states, self.effects, ptm)

    def gradient(self, table: Array) -> Array:
        """Return Bᵀ (W ∘ table)ᵀ A, the score of the map for a table of residuals."""
        return pull_back(self.states, self.effects, self.weights * table)

    def fit(self, fill: Array | None = None, tolerance: float = SHARP, relative: float = 0) -> Array:
        """Fit the best trace-preserving map, positive or not, (d², d²).

        Undetermined directions are those of ``fill``.
        """
        start = np.zeros((self.states.shape[1],) * 2) if fill is None else fill.copy()
        start[0] = np.eye(len(start))[0]
        return start + self.solve(self.gradient(self.frequencies - self.predict(start))[None], tolerance, relative)[0]

    def solve(self, gradients: Array, tolerance: float = SHARP, relative: float = 0) -> Array:
        """Solve the normal equations for (m, d², d²), directly where that is cheaper and else by conjugate gradients.

        These stop once the χ² left to gain is below ``tolerance``, or below the fraction ``relative`` of the whole.
        """
        if len(gradients) >= _FEWEST_FOR_DIRECT.get(gradients.shape[-1], np.inf) and self.determination.complete:
            return self._solve_directly(gradients)
        kind = np.float32 if relative >= _SINGLE_PRECISION and gradients.shape[-1] > 16 else float
        states, effects, weights = (each.astype(kind, copy=False) for each in (self.states, self.effects, self.weights))
        solution, converged, steps = conjugate_gradients(
            lambda ptm: pull_back(states, effects, weights * predict(states, effects, ptm)),
            gradients.astype(kind, copy=False),
            _MOST_ITERATIONS,
            tolerance,
            relative,
            lambda residual: self._precondition(residual).astype(kind, copy=False),
        )
        report_convergence("linear fit of a map", Convergence(bool(converged.all()), steps))
        return solution.astype(float, copy=False)

    def normal_matrix(self, weights: Array) -> Array:
        """Return Jᵀ diag(``weights``) J over the elements below the first row, for up to two qubits."""
        states, effects, size = self.states, self.effects[:, 1:], self.states.shape[1]
        by_effect = weights.T @ (states[:, :, None] * states[:, None]).reshape(len(states), -1)
        matrix = (effects[:, :, None] * effects[:, None]).reshape(len(effects), -1).T @ by_effect
        return matrix.reshape(size - 1, size - 1, size, size).swapaxes(1, 2).reshape(size * (size - 1), -1)

    def _solve_directly(self, gradients: Array) -> Array:
        matrix, solution = self.normal_matrix(self.weights), np.zeros_like(gradients)
        matrix.flat[:: len(matrix) + 1] += _RIDGE * self.weights.mean()
        right = gradients[:, 1:].reshape(len(gradients), -1).T
        solution[:, 1:] = dposv(matrix, right)[1].T.reshape(gradients[:, 1:].shape)
        return solution

    @property
    def coverage(self) -> Determination:
        """The released name of ``determination``."""
        return self.determination

    @property
    def mean_variance(self) -> float:
        """The rough mean variance of the fitted map's elements."""
        return float(np.mean(np.diagonal(self.determination.inverse, axis1=1, axis2=2) / self._row_contrast))

    @cached_property
    def _row_contrast(self) -> Array:
        ideal = ideal_design(self.states.shape[1].bit_length() // 2)[1]
        return (np.sum(self.effects**2, axis=0) / np.sum(ideal**2, axis=0)).clip(min=1e-6)[:, None]

    def _precondition(self, gradients: Array) -> Array:
        return self.determination.precondition(gradients) / self._row_contrast
