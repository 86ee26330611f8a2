"""What one shot of each circuit tells of the device model, with SPAM and the pulses as unknowns too."""

from dataclasses import dataclass, replace

import numpy as np

from qlt.algebra.cholesky import Cholesky
from qlt.algebra.gauge import diagonal_strings
from qlt.algebra.pauli import pauli_supports
from qlt.arrays import Array, transpose
from qlt.counts.jobs import CALIBRATION
from qlt.counts.sequences import FREE, PulseSequence
from qlt.counts.settings import table_shape
from qlt.device.findings.quantities import Functions
from qlt.device.fitting.hypothesis import Hypothesis
from qlt.device.fitting.prior import Prior
from qlt.device.fitting.selection import typical_wander
from qlt.device.model.dataset import Dataset
from qlt.device.model.device import Device
from qlt.device.model.information import jacobians
from qlt.device.model.likelihood import Prediction

_T1_IMPORTANCE = 2.0
"""T2, the detunings and ZZ share their circuits, so at equal weights they would draw most shots away from T1."""


@dataclass(frozen=True, eq=False)
class Sensitivity:
    jacobian: Array
    """∂p/∂θ / √p for each circuit, outcome and free parameter, (N, d, k)."""
    prior: Array
    """The information before any shot, (k, k)."""
    numbers: Array
    """Each 1/T1, 1/T2, detuning and ZZ as weights on the parameters, (k, m)."""
    importance: Array
    """Each number has this weight in the design's criterion, (m,)."""
    groups: Array
    """A circuit's group is 0 in the calibration, and else 1 + the index of its time, (N,)."""
    fluctuating: Array
    """The parameters that differ from time to time, (w,)."""
    fluctuation: Array
    """Each fluctuating parameter differs by this much, (w,)."""

    @classmethod
    def of(cls, device: Device, times: Array, circuits: Array, fluctuation: float) -> "Sensitivity":
        """Linearize ``circuits``: indices of the time or ``CALIBRATION``, the preparation and the basis, (N, 3).

        ``fluctuation`` is in units of the typical one.
        """
        hypothesis, data = Hypothesis.steady(device), _without_counts(times, device.qubits)
        device = device.steady_on(data)
        prior, terms = Prior(device, hypothesis, data), np.flatnonzero(hypothesis.present)
        kept = ~np.isin(prior.free, _remote_errors(device))
        free = prior.free[kept]
        at, jacobian = Prediction(device, data), np.empty((len(circuits), 2**device.qubits, len(free)))
        cells = [circuits[:, 0] == index for index in range(CALIBRATION, len(times))]
        settings = [(circuits[rows, 1], circuits[rows, 2]) for rows in cells]
        for chances, rows, own, block in zip(
            at.probabilities, cells, settings, jacobians(at, free, settings), strict=True
        ):
            jacobian[rows] = block / np.sqrt(chances[own].clip(min=0) + data.floor)[..., None]
        functions = Functions.of(device, terms)
        weights = np.vstack([functions.relaxation, functions.decoherence, functions.detunings, functions.couplings])
        numbers = np.zeros((len(device.vector), len(weights)))
        numbers[device.index["terms"]] = weights.T
        columns = [
            i
            for i, term in enumerate(device.wandering[~device.under_pulses])
            if term in terms and len(device.terms[term].qubits) == 1
        ]
        sizes = fluctuation * np.array([typical_wander(device, column, data.span) for column in columns])
        fluctuating = np.searchsorted(free, device.wandering[columns])
        importance = np.where(np.arange(len(weights)) < device.qubits, _T1_IMPORTANCE, 1)
        curvature, groups = prior.curvature(device.vector)[np.ix_(kept, kept)], circuits[:, 0] + 1
        return cls(jacobian, curvature, numbers[free], importance, groups, fluctuating, sizes)

    def responses(self, shots: Array) -> tuple[Array, Array, Array]:
        """Return each number's variance under these shots, (N,), and two covariances.

        They are those with the parameters, (k, m), and with each time's fluctuation, (1 + T, w, m).
        """
        used = np.flatnonzero(shots)
        rows = self.jacobian[used] * np.sqrt(shots[used])[:, None, None]
        flat, own = rows.reshape(-1, len(self.prior)), self.groups[used] == np.arange(self.groups.max() + 1)[:, None]
        cross = np.tensordot(own, transpose(rows[..., self.fluctuating]) @ rows, axes=1)
        cross[0] = 0
        followed = np.linalg.solve(cross[..., self.fluctuating] + np.diag(self.fluctuation**-2), cross)
        information = flat.T @ flat + self.prior - np.tensordot(cross, followed, axes=((0, 1), (0, 1)))
        responses = Cholesky(information).solve(self.numbers)
        return np.sum(responses * self.numbers, axis=0), responses, -followed @ responses

    def gains(self, shots: Array, among: Array | slice = slice(None)) -> Array:
        """Return how far one more shot of each circuit lowers the weighted sum of the logarithmic variances."""
        (variances, shared, own), jacobian = self.responses(shots), self.jacobian[among]
        moved = np.tensordot(jacobian, shared, axes=1) + jacobian[..., self.fluctuating] @ own[self.groups[among]]
        return np.sum(moved**2 * (self.importance / variances), axis=(1, 2))


def _remote_errors(device: Device) -> Array:
    """From three qubits on, a design leaves out most of SPAM's parameters: its crosstalk and its joint coherences."""
    if device.qubits < 3:
        return np.zeros(0, dtype=int)
    supports = pauli_supports(device.qubits)[device.strings]
    local = (np.bitwise_count(supports) < 2) | np.isin(device.strings, diagonal_strings(device.qubits))
    within = supports & ~np.arange(1, 2**device.qubits)[:, None] == 0
    return np.append(device.index["state"][~local[1:]], device.index["readout"][~(local & within)])


def _without_counts(times: Array, qubits: int) -> Dataset:
    """Return the calibration and each time, with every setting. They take no memory, being views of one number."""
    data = Dataset.planned(np.append(0, times), PulseSequence.parse(FREE, qubits))
    ones, first = np.broadcast_to(1.0, (len(data.times), *table_shape(qubits))), np.arange(len(data.times)) == 0
    rows = np.tile(np.arange(6**qubits), (len(ones), 1))
    return replace(data, calibrating=first, preparations=rows, frequencies=ones, shots=ones[..., :1])
