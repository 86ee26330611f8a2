"""What can be said before any fit: which readouts are dead, and which numbers the settings cannot give."""

from itertools import combinations

import numpy as np
from scipy.special import chdtrc

from qlt.arrays import Array
from qlt.device.findings.quantities import Functions, ample, typical_device, unidentifiable
from qlt.device.fitting.hypothesis import Hypothesis
from qlt.device.model.dataset import Dataset
from qlt.device.model.device import Device
from qlt.device.model.terms import DeviceModel
from qlt.estimates import POOR_FIT

_LEAST_CONTRAST = 0.1
"""A readout is dead if its bit depends on the circuit by less than this, and there were shots enough to see as much."""


def dead_readouts(data: Dataset) -> Array:
    """Mark the qubits whose bit does not depend on the circuit, bool (n,)."""
    dead, dim = [], 2**data.qubits
    shots = data.shots[..., 0]
    for qubit in range(data.qubits):
        signs = data.frequencies @ (1 - 2 * (np.arange(dim) >> (data.qubits - 1 - qubit) & 1))
        # By the qubit's own preparation and basis, in each cell.
        own = (
            data.preparations // 6 ** (data.qubits - 1 - qubit) % 6,
            np.arange(3**data.qubits) // 3 ** (data.qubits - 1 - qubit) % 3,
        )
        classes = (18 * data.strata[:, None, None] + 3 * own[0][..., None] + own[1]).ravel()
        totals, sums = np.bincount(classes, shots.ravel()), np.bincount(classes, (shots * signs).ravel())
        mean, used = sums.sum() / totals.sum(), totals > 0
        squares = (sums - mean * totals)[used] ** 2 / totals[used]
        first = np.flatnonzero(used) // 18 == np.flatnonzero(used)[0] // 18
        steady = chdtrc(used.sum() - 1, squares.sum() / max(1 - mean**2, 1e-9)) > POOR_FIT
        faint = (
            np.sum(squares - 1) / totals.sum() < (_LEAST_CONTRAST / 5) ** 2
            and squares[first].sum() / totals[used][first].sum() < _LEAST_CONTRAST**2 / 3
        )
        # Only a calibration, or time 0, tells a dead readout from a qubit that has decayed.
        tried = (
            not data.voltages.any()
            and data.times[0] == 0
            and first.sum() > 1
            and totals[used][first].sum() * _LEAST_CONTRAST**2 > 10
        )
        dead.append(tried and (steady or faint))
    return np.array(dead)


def number_names(qubits: int) -> dict[str, list[str]]:
    """Name the rows of each field of ``Functions`` that a lab reads."""
    pairs = combinations(range(1, qubits + 1), 2)
    singles = {"relaxation": "T1", "decoherence": "T2", "detunings": "the detuning"}
    names = {field: [f"{name} of qubit {q + 1}" for q in range(qubits)] for field, name in singles.items()}
    return names | {"couplings": [f"the ZZ coupling of qubits {first} and {second}" for first, second in pairs]}


def beyond_the_settings(data: Dataset, model: DeviceModel) -> dict[str, Array]:
    """Mark, for each field of ``number_names``, what these settings could not give for any idling device."""
    terms = model.terms(data.qubits)
    blank = Device.ideal(terms, 1, data.qubits)
    device = typical_device(blank, data, np.zeros(len(terms)))
    functions = Functions.of(device, np.flatnonzero([term.required for term in terms]))
    if data.complete and len(np.unique(data.times)) > 2:
        return {name: np.zeros(len(getattr(functions, name)), dtype=bool) for name in number_names(data.qubits)}
    fit = ample(device, Hypothesis.steady(device), data)
    return {name: unidentifiable(fit, getattr(functions, name)) for name in number_names(data.qubits)}
