"""Λ0, the fixed circuit that may precede every wait, as parameters of a device."""

from dataclasses import replace

import numpy as np
from scipy.linalg import expm

from qlt.algebra.lindblad import build_generator
from qlt.algebra.pauli import pauli_labels
from qlt.arrays import Array
from qlt.device.model.dataset import Dataset
from qlt.device.model.device import Device
from qlt.device.model.terms import USUAL_KINDS


def with_circuit(device: Device, data: Dataset | None = None, maps: Array | None = None) -> Device:
    """Give the device a free Λ0, which starts at what the earliest of the maps give, or stays as it is."""
    circuit, size = device.circuit, len(device.circuit)
    if data is not None and maps is not None:
        first = np.flatnonzero(~data.calibrating)[0]
        rotating = np.flatnonzero([term.coherent for term in device.terms] & (device.values != 0))
        generator = np.tensordot(device.values[rotating], device.generators(rotating), axes=1)
        circuit = expm(-generator * data.times[first]) @ maps[first]
    if device.qubits <= 2:
        return replace(device, circuit=circuit, circuit_directions=np.eye(size**2)[size:].reshape(-1, size, size))
    # All 4,032 elements or more would be too many for the information. These are the ones that a term could mimic.
    few = [label.count("I") >= 2 or device.qubits == 3 for label in pauli_labels(device.qubits)[1:]]
    units = np.eye(size)[1:][few]
    rotations, shrinks = build_generator(units[:, 1:] / 2), units[:, :, None] * units[:, None]
    shifts = units[:, :, None] * np.eye(size)[0]
    return replace(device, circuit=circuit, circuit_directions=np.concatenate([rotations, shrinks, shifts]) @ circuit)


def with_trial_circuit(device: Device) -> Device:
    """A circuit too small to have won at the start shows in what the usual terms and the drives do."""
    local = [
        term.kind in (*USUAL_KINDS, "drive") or (term.required and term.kind == "coupling") for term in device.terms
    ]
    return replace(device, circuit_directions=device.space.on_qubits(device.generators(np.flatnonzero(local))))
