"""``Calibration``: SPAM together with its uncertainty, as the later stages need it."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from qlt.arrays import Array
from qlt.estimators.results import Spam
from qlt.estimators.spam.gauge import GaugeRange


@dataclass(frozen=True)
class Calibration:
    """SPAM, and how well it is known."""

    spam: Spam
    gauge: GaugeRange
    free: Array
    """Which entries of a step of ``SpamModel`` are uncertain."""
    precision_root: Array
    """The upper Cholesky factor of their inverse covariance."""

    def errors(self, normal: Array) -> tuple[Array, Array]:
        """From standard normal numbers (m, free) to errors within the reported gauge, as ``SpamModel.split``."""
        steps = np.zeros((len(normal), self.spam.model.size))
        steps[:, self.free] = solve_triangular(self.precision_root, normal.T, check_finite=False).T
        return self.spam.model.split(steps)

    def draw_errors(self, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        """Of the coordinates, (size, 1 + d, d²), and of the pulses, (size, n, 7, 2)."""
        return self.errors(rng.standard_normal((size, len(self.free))))
