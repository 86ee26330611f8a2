"""``Calibration``: SPAM together with its uncertainty, as the later stages need it."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from qlt.arrays import Array
from qlt.estimators.results import Spam
from qlt.estimators.spam.bare import bare_device, coordinate_jacobian
from qlt.estimators.spam.gauge import GaugeRange


@dataclass(frozen=True)
class Calibration:
    """SPAM, and how well it is known."""

    spam: Spam
    gauge: GaugeRange
    free: Array
    """Which parameters of ``bare_device`` are uncertain."""
    precision_root: Array
    """The upper Cholesky factor of their inverse covariance."""

    def errors(self, normal: Array) -> tuple[Array, Array]:
        """Turn standard normal numbers (m, free) into errors within the reported gauge, as ``draw_errors`` returns
        them."""
        coordinates, qubits = self.spam.model.coordinates, len(self.spam.model.pulses)
        device = bare_device(qubits)
        steps = np.zeros((len(normal), len(device.vector)))
        steps[:, self.free] = solve_triangular(self.precision_root, normal.T, check_finite=False).T
        changes = (coordinate_jacobian(qubits) @ steps.T).T
        return changes.reshape(-1, *coordinates.shape), steps[:, device.index["pulses"]]

    def draw_errors(self, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        """Draw errors of the coordinates, (size, 1 + d, d²), and of the pulses, (size, n, 7, 2)."""
        return self.errors(rng.standard_normal((size, len(self.free))))
