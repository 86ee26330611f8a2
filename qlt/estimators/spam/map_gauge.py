"""What the maps say about the gauge: a thermal ρ0 that is taken for a pure one makes them not completely positive."""

import numpy as np
from scipy.optimize import Bounds, minimize

from qlt.algebra.channels import ptm_to_choi
from qlt.algebra.gauge import change_gauge, gauge_scales
from qlt.algebra.pauli import from_pauli
from qlt.arrays import Array
from qlt.counts.table import Counts
from qlt.estimators.linear.design import ROUGH, Design
from qlt.estimators.spam.gauge import GaugeRange
from qlt.estimators.spam.model import SpamModel
from qlt.estimators.stopping import lbfgs_convergence, report_convergence

POSITIVE_MAPS = (
    "Calibration cannot tell a mixed initial state from noisy readout. Of all equivalent splits, this one has the"
    " initial state as close to |0…0⟩ as the positivity of the measured maps allows."
)
_MOST_STEPS, _LEAST_GAIN = 500, 1e-5
"""The gain is relative: far below what decides whether the gauge moves."""
_MOST_TIMES = {1: 12, 2: 6, 3: 3, 4: 0}
"""At most so many maps are used, by qubits, as far as their cost allows."""
_CLEAR_GAIN, _GAIN_PER_ELEMENT = 10, 0.1
"""In χ²: three standard errors, plus a part of the half unit for each element that noise alone gives."""
_RETREATS = 100
"""Of so many points on the way back from the best gauge, the first with positive SPAM is taken."""


def gauge_for_positive_maps(model: SpamModel, allowed: GaugeRange, counts: Counts) -> Array | None:
    """Return the coordinates, (1 + d, d²), moved just as far as the maps need; None unless they clearly need it."""
    chosen = np.unique(
        np.linspace(len(counts.times) - 1, 0, min(_MOST_TIMES[counts.qubits], len(counts.times))).round()
    )
    designs = [Design.from_table(counts.table[int(k)], *model.rows) for k in chosen]
    if not (designs := [design for design in designs if design.determination.complete]):
        return None
    ptm = np.array([design.fit(tolerance=ROUGH) for design in designs])
    variance = np.array([design.mean_variance for design in designs])

    def loss(point: Array) -> float:
        """Return about the χ² that projection onto CP maps would cost, plus a pull toward the purest state."""
        values = np.linalg.eigvalsh(ptm_to_choi(change_gauge(ptm, point * allowed.spread)))
        return float(np.sum(values.clip(max=0) ** 2 / variance[:, None]) + point @ point)

    start = np.zeros(len(allowed.low))
    clear_gain = _CLEAR_GAIN + _GAIN_PER_ELEMENT * ptm.size
    if loss(start) < clear_gain:
        return None
    bounds = Bounds(allowed.low / allowed.spread, allowed.high / allowed.spread)
    best = minimize(
        loss, start, method="L-BFGS-B", bounds=bounds, options={"ftol": _LEAST_GAIN, "maxiter": _MOST_STEPS}
    )
    report_convergence("search for a gauge with positive maps", lbfgs_convergence(best))
    for point in np.linspace(best.x, start, _RETREATS, endpoint=False):
        scales = gauge_scales(point * allowed.spread)
        moved = np.vstack([model.coordinates[0] * scales, model.coordinates[1:] / scales])
        if np.linalg.eigvalsh(from_pauli(moved)).min() >= 0:
            return moved if loss(point) < loss(start) - clear_gain else None
    return None
