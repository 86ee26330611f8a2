"""``Calibration``: SPAM together with its uncertainty, as the later stages need it."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from qlt.arrays import Array
from qlt.estimators.results import Spam
from qlt.estimators.spam.gauge import GaugeRange
from qlt.estimators.spam.model import free_directions


@dataclass(frozen=True)
class Calibration:
    """SPAM, and how well it is known."""

    spam: Spam
    gauge: GaugeRange
    free: Array
    """Which of the free directions are uncertain."""
    precision_root: Array
    """The upper Cholesky factor of their inverse covariance."""

    def draw_errors(self, rng: np.random.Generator, size: int) -> Array:
        """Errors of the coordinates within the reported gauge, (size, 1 + d, d²)."""
        directions = free_directions(len(self.spam.rho).bit_length() - 1)[:, self.free]
        steps = solve_triangular(self.precision_root, rng.standard_normal((size, len(self.free))).T, check_finite=False)
        return (directions @ steps).T.reshape(size, 1 + len(self.spam.rho), -1)
