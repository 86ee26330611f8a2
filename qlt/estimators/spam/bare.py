"""The device model with an empty body: a ``Device`` without terms, and the ``Dataset`` that calibrates it."""

from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np
from scipy import sparse

from qlt.algebra.gauge import diagonal_strings
from qlt.arrays import Array
from qlt.counts.pulses import PULSE_ERRORS
from qlt.counts.sequences import FREE, PulseSequence
from qlt.device.fitting.hypothesis import Hypothesis
from qlt.device.fitting.posterior import Fit
from qlt.device.fitting.prior import Prior
from qlt.device.fitting.solver import ROUGH, refine
from qlt.device.model.dataset import Dataset
from qlt.device.model.device import Device, parities
from qlt.device.model.likelihood import Prediction
from qlt.estimators.linear.design import MOST_SHOTS
from qlt.estimators.spam.model import SpamModel

_ROUGH_SHARE = 1e-3
"""A start can do without a gain of this share of the cost."""


class _BareDevice(Device):
    @cached_property
    def strings(self) -> Array:
        """All Pauli strings are kept, on four qubits too: one cell can afford that, and the maps rest on every one."""
        return np.arange(len(self.state))


@cache
def bare_device(qubits: int) -> Device:
    """Return the device model whose parameters are those of a calibration."""
    return _BareDevice.ideal((), 1, qubits)


def calibration_dataset(tables: Sequence[Array]) -> Dataset:
    """Return the data set of the calibration's table (6ⁿ, 3ⁿ, d), and then of any auxiliary times, which count 1, 2, ….

    From three qubits on a lone calibration is cut into six cells, which keeps each Jacobian small.
    """
    counts, qubits = np.array(tables), tables[0].shape[-1].bit_length() - 1
    times, preparations = np.arange(float(len(tables))), np.tile(np.arange(6**qubits), (len(tables), 1))
    if len(tables) == 1 and qubits > 2:
        times, preparations, counts = np.zeros(6), preparations.reshape(6, -1), counts.reshape(6, -1, *counts.shape[2:])
    shots, zeros = counts.sum(axis=-1, keepdims=True), np.zeros(len(times), dtype=int)
    return Dataset(
        times, times == 0, zeros, zeros, zeros, 0.0 * zeros,
        preparations, counts / shots.clip(min=1), shots.clip(max=MOST_SHOTS),
        (PulseSequence.parse(FREE, qubits),), 1, 1,
    )  # fmt: skip


def bare_fit(at: Prediction, pulse_size: float) -> Fit:
    """Start a fit under the device model's prior. Pulses of size zero are perfect."""
    # Angles and tilts each have their size: either turns the maps' axes unseen, and often only the angles are off.
    sizes = np.full((at.device.qubits, len(PULSE_ERRORS)), pulse_size)
    hypothesis = Hypothesis(np.zeros(0, dtype=bool), frozenset(), sizes, np.zeros(0))
    return Fit(at, hypothesis, Prior(at.device, hypothesis, at.data))


def rough_fit(loss: type[Prediction], table: Array, pulse_size: float) -> Fit:
    """Fit the calibration alone. On four qubits the device model's few Pauli strings find the way for all."""
    data = calibration_dataset([table])
    fit = refine(bare_fit(loss(Device.ideal((), 1, data.qubits), data), pulse_size), ROUGH, share=_ROUGH_SHARE)
    if len(fit.device.strings) == len(fit.device.state):
        return fit
    return bare_fit(loss(bare_device(data.qubits).at(vector_of(model_of(fit.device))), data), pulse_size)


def model_of(device: Device) -> SpamModel:
    root = np.sqrt(2**device.qubits)
    return SpamModel(np.vstack([device.state / root, device.povm * root]), device.pulses)


def vector_of(model: SpamModel) -> Array:
    """Return the parameters of ``bare_device`` that give this SPAM: the inverse of ``model_of``."""
    device, root = bare_device(len(model.pulses)), np.sqrt(2 ** len(model.pulses))
    vector, index = device.vector.copy(), device.index
    vector[index["state"]], vector[index["pulses"]] = root * model.coordinates[0, 1:], model.pulses
    vector[index["readout"]] = root * parities(device.qubits)[1:] @ model.coordinates[1:]
    return vector


@cache
def coordinate_jacobian(qubits: int) -> sparse.csr_array:
    """Return the Jacobian of the flattened coordinates by the parameters of ``bare_device``, in which they are
    linear."""
    device, size, root = bare_device(qubits), 4**qubits, np.sqrt(2**qubits)
    blocks = np.eye(size)[:, 1:] / root, sparse.kron(root * parities(qubits)[:, 1:], sparse.eye_array(size))
    columns = np.append(device.index["state"], device.index["readout"])
    return sparse.csr_array(sparse.block_diag(blocks) @ sparse.eye_array(len(device.vector), format="csr")[columns])


def gauge_parameters(qubits: int) -> Array:
    """Return the indices of the ⟨Z…Z⟩ of ρ0. To hold them fixes the gauge."""
    return bare_device(qubits).index["state"][diagonal_strings(qubits) - 1]


def spam_parameters(qubits: int) -> Array:
    index = bare_device(qubits).index
    return np.concatenate([index[block].ravel() for block in ("state", "pulses", "readout")])
