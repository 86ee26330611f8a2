"""The measure of Rivas, Huelga and Plenio, in the form of Hall, Cresser, Li and Andersson: ∫ Σ max(0, −γ) dt."""

import numpy as np

from qlt.algebra.channels import hermitian_function, nearest_unitary
from qlt.algebra.lindblad import split_generator
from qlt.arrays import Array, transpose
from qlt.estimators.generator.steps import logarithm, step_maps


class NegativeRates:
    """The largest −Σ Tr(P K) over projectors P, where K is the Kossakowski matrix integrated over each step.

    K comes from the logarithm of the step without its rotation, so it needs no branch. Rates of opposite signs cancel
    within a step, and a step that turns far adds an error of second order in its loss. The maps are (T, d², d²), and
    only the steps that start at the indices ``starts`` count.
    """

    def __init__(self, measured: Array, smooth: Array, starts: Array) -> None:
        self._starts, self._before = starts, smooth[starts]
        self._steps = step_maps(self._before, smooth[starts + 1])
        self._back = transpose(np.array([nearest_unitary(step) for step in self._steps]))
        self._undo = step_maps(self._back @ self._steps, np.broadcast_to(np.eye(smooth.shape[-1]), self._steps.shape))
        self._smooth, self._measured = (
            split_generator(logarithm(self._back @ step_maps(maps[starts], maps[starts + 1]))[0])[1]
            for maps in (smooth, measured)
        )

    def response(self, change: Array) -> Array:
        """Return how K moves with the maps, to first order in the change and in each step's loss."""
        moved = self._back @ step_maps(self._before, change[self._starts + 1] - self._steps @ change[self._starts])
        return split_generator((moved @ self._undo + self._undo @ moved) / 2)[1]

    def choose(self, change: Array) -> tuple[float, Array]:
        """Return the measured value and its gradient by K, for the projectors that suit the smooth maps after that
        change."""
        gradient = hermitian_function(self._smooth + self.response(change), lambda rates: -1.0 * (rates < 0))
        return float(np.vdot(gradient, self._measured).real), gradient
