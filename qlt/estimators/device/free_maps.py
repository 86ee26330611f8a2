"""Least squares on whole maps beside the device model: to start it, to find a broken time, and to fit a large Λ0."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qlt.algebra.pauli import pauli_supports
from qlt.arrays import Array, transpose
from qlt.estimators.device.likelihood import Prediction
from qlt.estimators.device.model import Device
from qlt.estimators.device.observations import Observations
from qlt.estimators.linear.conjugate import conjugate_gradients

_STEPS, _RELATIVE = 30, 1e-5
"""Stopping early is wanted: what the settings hardly determine stays near its start."""


def free_maps(device: Device, data: Observations) -> tuple[Array, Array]:
    """Each cell's map under the device's SPAM, zero where it is open, and the probabilities that it gives."""
    states, effects = device.spam[0][data.preparations], device.spam[1]
    measured = np.broadcast_to(data.shots > 0, data.frequencies.shape).reshape(*states.shape[:2], -1)

    def back(tables: Array) -> Array:
        return transpose((measured * tables) @ effects) @ states

    def forth(maps: Array) -> Array:
        return states @ transpose(maps) @ effects.T

    maps = np.zeros((len(states), *device.circuit.shape))
    maps[:, 0, 0] = 1
    target = back(data.frequencies.reshape(measured.shape) - forth(maps))
    maps += conjugate_gradients(lambda x: back(forth(x)), target, _STEPS, 0, _RELATIVE, _by_frames(device))[0]
    return maps, forth(maps).reshape(data.frequencies.shape)


def polish_circuit(at: Prediction, trust: Array) -> Device:
    """Fit every element of Λ0, with all else held."""
    device, waits = at.device, ~at.data.calibrating
    states, effects = at.states[waits], device.spam[1] @ (at.evolutions[waits] @ device.embedding)
    weights = (at.weights * trust[:, None, None, None])[waits].reshape(*states.shape[:2], -1)

    def back(tables: Array) -> Array:
        return np.sum(transpose(tables @ effects) @ states, axis=0, keepdims=True)

    def normal(change: Array) -> Array:
        return back(weights * (states @ transpose(change) @ transpose(effects)))

    change = conjugate_gradients(normal, -back(at.pull(trust)[waits]), _STEPS, 0, _RELATIVE, _by_frames(device))[0]
    return replace(device, circuit=device.circuit + change[0])


def _by_frames(device: Device) -> Callable[[Array], Array]:
    """Nearly the inverse of the normal equations if every setting was measured. It keeps the trace."""
    frame = 3.0 ** np.bitwise_count(pauli_supports(device.qubits))
    scale = np.outer(frame, frame)
    scale[0] = 0
    return lambda maps: maps * scale
