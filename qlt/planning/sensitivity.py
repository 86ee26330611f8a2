"""What one shot of each circuit tells of the device model, with SPAM and the pulses as unknowns too."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from qlt.algebra.gauge import diagonal_strings
from qlt.algebra.pauli import pauli_supports
from qlt.arrays import Array, transpose
from qlt.counts.jobs import CALIBRATION
from qlt.counts.settings import table_shape
from qlt.counts.table import Counts
from qlt.device.findings.quantities import Functions
from qlt.device.fitting.hypothesis import Hypothesis, Prior
from qlt.device.fitting.selection import typical_wander
from qlt.device.fitting.solver import Cholesky
from qlt.device.model.device import Device, parities
from qlt.device.model.likelihood import SpamSlopes
from qlt.device.model.observations import Observations

_T1_IMPORTANCE = 2.0
"""T2, the detunings and ZZ share their circuits, so at equal weights they would draw most shots away from T1."""
_IMAGINARY_STEP = 1e-20
"""The imaginary part of exp(L + iεG) is ε times its derivative along G, with no cancellation."""


@dataclass(frozen=True, eq=False)
class Sensitivity:
    slopes: Array
    """∂p/∂θ / √p for each circuit, outcome and free parameter, (N, d, k)."""
    prior: Array
    """The information before any shot, (k, k)."""
    numbers: Array
    """Each 1/T1, 1/T2, detuning and ZZ as weights on the parameters, (k, m)."""
    importance: Array
    """Of each number, (m,)."""
    groups: Array
    """0 for a circuit of the calibration, else 1 + the index of its time, (N,)."""
    wandering: Array
    """The parameters that differ from time to time, (w,)."""
    wander: Array
    """By how much, (w,)."""

    @classmethod
    def of(cls, device: Device, times: Array, circuits: Array, wander: float) -> "Sensitivity":
        """``circuits`` holds the index of the time or ``CALIBRATION``, of the preparation and of the basis, (N, 3).

        ``wander`` is in units of the typical one.
        """
        hypothesis, data = Hypothesis.steady(device), _without_signal(times, device.qubits)
        prior, terms = Prior(device, hypothesis, data), np.flatnonzero(hypothesis.present)
        kept = ~np.isin(prior.free, _remote_errors(device))
        free = prior.free[kept]
        slopes, spam = np.empty((len(circuits), 2**device.qubits, len(free))), SpamSlopes(device)
        for index in np.unique(circuits[:, 0]):
            rows, time = circuits[:, 0] == index, 0.0 if index == CALIBRATION else float(times[index])
            chances, jacobian = _jacobian(device, spam, terms, time, *circuits[rows, 1:].T)
            slopes[rows] = jacobian[..., free] / np.sqrt(chances.clip(min=0) + data.floor)[..., None]
        functions = Functions.of(device, terms)
        weights = np.vstack([functions.relaxation, functions.decoherence, functions.detunings, functions.couplings])
        numbers = np.zeros((len(device.vector), len(weights)))
        numbers[device.index["terms"]] = weights.T
        columns = [
            i for i, term in enumerate(device.wandering) if term in terms and len(device.terms[term].qubits) == 1
        ]
        sizes = wander * np.array([typical_wander(device, column, data.span) for column in columns])
        wandering = np.searchsorted(free, device.wandering[columns])
        importance = np.where(np.arange(len(weights)) < device.qubits, _T1_IMPORTANCE, 1)
        curvature, groups = prior.curvature(device.vector)[np.ix_(kept, kept)], circuits[:, 0] + 1
        return cls(slopes, curvature, numbers[free], importance, groups, wandering, sizes)

    def responses(self, shots: Array) -> tuple[Array, Array, Array]:
        """For shots (N,): each number's variance, and its covariance with the parameters, (k, m), and with each
        time's wander, (1 + T, w, m)."""
        used = np.flatnonzero(shots)
        rows = self.slopes[used] * np.sqrt(shots[used])[:, None, None]
        flat, own = rows.reshape(-1, len(self.prior)), self.groups[used] == np.arange(self.groups.max() + 1)[:, None]
        cross = np.tensordot(own, transpose(rows[..., self.wandering]) @ rows, axes=1)
        cross[0] = 0
        followed = np.linalg.solve(cross[..., self.wandering] + np.diag(self.wander**-2), cross)
        information = flat.T @ flat + self.prior - np.tensordot(cross, followed, axes=((0, 1), (0, 1)))
        responses = Cholesky(information).solve(self.numbers)
        return np.sum(responses * self.numbers, axis=0), responses, -followed @ responses

    def gains(self, shots: Array, among: Array | slice = slice(None)) -> Array:
        """How far one more shot of each circuit lowers the weighted sum of the numbers' logarithmic variances."""
        (variances, shared, own), slopes = self.responses(shots), self.slopes[among]
        moved = np.tensordot(slopes, shared, axes=1) + slopes[..., self.wandering] @ own[self.groups[among]]
        return np.sum(moved**2 * (self.importance / variances), axis=(1, 2))


def _remote_errors(device: Device) -> Array:
    """From three qubits on, a design leaves out most of SPAM's parameters: its crosstalk and its joint coherences."""
    if device.qubits < 3:
        return np.zeros(0, dtype=int)
    supports = pauli_supports(device.qubits)[device.strings]
    local = (np.bitwise_count(supports) < 2) | np.isin(device.strings, diagonal_strings(device.qubits))
    within = supports & ~np.arange(1, 2**device.qubits)[:, None] == 0
    return np.append(device.index["state"][~local[1:]], device.index["readout"][~(local & within)])


def _jacobian(
    device: Device, spam: SpamSlopes, terms: Array, time: float, preparations: Array, bases: Array
) -> tuple[Array, Array]:
    """p = B exp(L t) A of some settings, (N, d), and its slopes in the order of ``Device.vector``."""
    dim, index = 2**device.qubits, device.index
    outcomes = bases[:, None] * dim + np.arange(dim)
    states, effects = device.spam[0][preparations], device.spam[1][outcomes]
    moved = expm((device.generator + 1j * _IMAGINARY_STEP * device.generators(terms)) * time)
    evolution, by_terms = moved[0].real, moved.imag / _IMAGINARY_STEP
    outputs, jacobian = states @ evolution.T, np.zeros((len(states), dim, len(device.vector)))
    jacobian[..., terms] = effects @ (by_terms @ states.T).T
    jacobian[..., spam.state_index] = effects @ evolution @ spam.states[:, preparations].transpose(1, 2, 0)
    jacobian[..., spam.effect_index] = np.einsum("mclx,cx->clm", spam.effects[:, outcomes], outputs)
    seen = np.einsum("scx,cx->cs", spam.seen[:, bases], outputs)
    jacobian[..., index["readout"]] = np.einsum("rl,cs->clrs", parities(device.qubits)[1:], seen)
    return np.einsum("clx,cx->cl", effects, outputs), jacobian


def _without_signal(times: Array, qubits: int) -> Observations:
    """The prior depends on the times, and on whether Z is measured."""
    table = np.zeros((len(times), *table_shape(qubits)), dtype=np.int64)
    table[:, 0, -1, 0] = 1
    return Observations.by_time(Counts(times, table))
