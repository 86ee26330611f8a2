"""Linear fits beside the device model: of whole maps, and of parameters that are too many for its information."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qlt.algebra.conjugate import conjugate_gradients
from qlt.algebra.pauli import pauli_supports
from qlt.arrays import Array, transpose
from qlt.counts.pulses import apply_each, gather_each, pulse_maps, pulsed_spam
from qlt.device.fitting.posterior import Fit
from qlt.device.fitting.prior import COHERENCES
from qlt.device.model.dataset import Dataset
from qlt.device.model.device import Device, parities
from qlt.device.model.likelihood import Prediction

_STEPS, _SPAM_STEPS, _RELATIVE = 30, 5, 1e-5
"""Stopping early is wanted: what the settings hardly determine stays near its start."""


def free_maps(device: Device, data: Dataset) -> tuple[Array, Array]:
    """Fit each cell's map under the device's SPAM, zero where unidentifiable, and give its probabilities."""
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


def polish_circuit(at: Prediction, precisions: Array) -> Device:
    """Fit every element of Λ0, with all else held."""
    device, waits = at.device, ~at.data.calibrating
    states, effects = at.states[waits], device.spam[1] @ at.evolution.waits[waits]
    weights = (at.weights * precisions[:, None, None, None])[waits].reshape(*states.shape[:2], -1)

    def back(tables: Array) -> Array:
        return np.sum(transpose(tables @ effects) @ states, axis=0, keepdims=True)

    def normal(change: Array) -> Array:
        return back(weights * (states @ transpose(change) @ transpose(effects)))

    change = conjugate_gradients(
        normal, -back(at.residual_gradient(precisions)[waits]), _STEPS, 0, _RELATIVE, _by_frames(device)
    )[0]
    return replace(device, circuit=device.circuit + change[0])


def polish_spam(at: Prediction, precisions: Array) -> Device:
    """Fit every coefficient of the readout, then of ρ0, with all else held. Four qubits need this."""
    device, data = at.device, at.data
    preparations, bases = pulse_maps(device.pulses)
    weights = (at.weights * precisions[:, None, None, None]).reshape(*at.states.shape[:2], -1)
    fixed, frame = np.ones(len(device.state)), 3.0 ** np.bitwise_count(pauli_supports(device.qubits))
    fixed[device.strings] = 0
    signs, gradient = parities(device.qubits)[:, 1:], at.residual_gradient(precisions)
    # These priors keep what the settings do not see at zero.
    ridge = (COHERENCES / len(signs)) ** -2

    def by_readout(tables: Array) -> Array:
        effects = np.tensordot(tables, at.outputs, axes=((0, 1), (0, 1))).reshape(-1, len(signs), len(frame))
        return (signs.T @ gather_each(effects.swapaxes(0, 1), transpose(bases)) * fixed)[None]

    def of_readout(change: Array) -> Array:
        return at.outputs @ pulsed_spam(device.state, signs @ change[0], device.pulses)[1].T

    def by_state(tables: Array) -> Array:
        states = np.zeros_like(device.spam[0])
        np.add.at(states, data.preparations, tables @ device.spam[1] @ at.maps)
        return (gather_each(states, preparations) * fixed)[None, None]

    def of_state(change: Array) -> Array:
        return apply_each(change[0, 0], preparations)[data.preparations] @ transpose(at.maps) @ device.spam[1].T

    def solve(back: Callable[[Array], Array], forth: Callable[[Array], Array], now: Array, precision: float) -> Array:
        target = -back(gradient) - precision * now * fixed
        return conjugate_gradients(
            lambda x: back(weights * forth(x)) + precision * x,
            target,
            _SPAM_STEPS,
            1e-300,
            _RELATIVE,
            lambda x: x * frame,
        )[0]

    readout = solve(by_readout, of_readout, device.readout[1:], ridge[1])
    gradient = gradient + weights * of_readout(readout)
    state = solve(by_state, of_state, device.state, ridge[0])[0, 0]
    return replace(device, state=device.state + state, readout=device.readout + np.insert(readout[0], 0, 0, axis=0))


def polished(fit: Fit) -> Fit:
    """Fit apart those parameters that are too many for the Fisher information."""
    if fit.hypothesis.circuit and fit.device.qubits > 2:
        fit = fit.under(fit.hypothesis, polish_circuit(fit.at, fit.precisions))
    if len(fit.device.strings) < len(fit.device.state):
        fit = fit.under(fit.hypothesis, polish_spam(fit.at, fit.precisions))
    return fit


def _by_frames(device: Device) -> Callable[[Array], Array]:
    """Return a preconditioner that nearly inverts the normal equations if every setting was measured.

    It keeps the trace.
    """
    frame = 3.0 ** np.bitwise_count(pauli_supports(device.qubits))
    scale = np.outer(frame, frame)
    scale[0] = 0
    return lambda maps: maps * scale
