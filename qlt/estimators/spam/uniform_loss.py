"""The paper's loss for SPAM: a plain sum of squares, with no prior."""

from copy import copy
from dataclasses import replace

import numpy as np

from qlt.arrays import Array
from qlt.device.fitting.posterior import Fit
from qlt.device.model.likelihood import Prediction


class UniformLoss(Prediction):
    """Every measured outcome has the same weight, scaled so that the loss is about a χ²."""

    def weights_of(self, probabilities: Array, cells: slice = slice(None)) -> Array:
        shots, dim = self.data.shots, 2**self.data.qubits
        return np.repeat((shots[cells] > 0) * dim * shots[shots > 0].mean(), dim, axis=-1)

    def _deviance(self, cells: slice) -> Array:
        residuals = self.probabilities[cells] - self.data.frequencies[cells]
        return np.sum(self.weights_of(self.probabilities, cells) * residuals**2, axis=(1, 2, 3))


def without_prior(fit: Fit) -> Fit:
    flat = copy(fit.prior)
    flat.width = np.full_like(flat.width, np.inf)
    return replace(fit, prior=flat)
