"""A guessed device with the slow noise and the hidden systems of its pilot."""

from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from qlt.arrays import Array
from qlt.counts.sequences import PulseSequence
from qlt.device.findings.envelopes import RAMSEY, Envelope
from qlt.device.fitting.hypothesis import TLS_JUMPS, Feature, Kind
from qlt.device.model.dataset import Dataset
from qlt.device.model.device import Device
from qlt.device.model.environment import DOWN, UP
from qlt.device.model.terms import find
from qlt.planning.guess import Guess

_SEEN = 4.0
"""Waits that decay by more than this exponent hardly count when one spectrum stands in for another."""


def remembering_device(guess: Guess) -> Device:
    """Build a device with memory, whose white dephasing is whatever the environment leaves of the guessed T2*."""
    device = guess.device()
    if guess.environment is None:
        return device
    device, values = replace(device, environment=guess.environment), device.values.copy()
    for qubit, t2 in enumerate(np.ravel(guess.t2)):
        slow = Envelope(device, qubit, np.zeros(len(device.vector)), RAMSEY, beats=False).exponents(np.array([t2]))
        white = find(device.terms, "dephasing", qubit)
        values[white] = max(values[white] - slow[0] / (2 * t2), 0)
    return replace(device, values=values)


def coherence_time(device: Device, qubit: int, label: str) -> float:
    """Return the 1/e time of the qubit's coherence under those pulses."""
    white, train = np.zeros(len(device.vector)), PulseSequence.parse(label, 1).trains[0]
    white[[find(device.terms, kind, qubit) for kind in ("relaxation", "dephasing")]] = 0.5, 2
    weights, _ = Envelope(device, qubit, white, train, beats=bool(train)).rate(1 / float(white @ device.vector))
    return float(1 / (weights @ device.vector))


def as_fitted(device: Device, data: Dataset) -> tuple[Device, list[Feature]]:
    """Return the nearest spectrum that a fit to these experiments could give, and the features that it has."""
    environment, rates = device.environment, data.noise_rates
    variances, features = np.zeros((device.qubits, len(rates))), []
    for qubit in np.flatnonzero(environment.noise_variances.any(axis=1)).tolist():
        exponents: Array = data.filters(environment.noise_rates)[qubit] @ environment.noise_variances[qubit]
        weights = np.exp(-exponents.clip(max=_SEEN))
        variances[qubit] = nnls(weights[:, None] * data.filters(rates)[qubit], weights * exponents, maxiter=1000)[0]
        features.append(Feature(Kind.SPECTRUM, qubit))
    for system, own in enumerate(environment.tls):
        jumps = [rate for rate in (DOWN, UP) if own[rate]]
        features += [Feature(kind, system) for kind, which in TLS_JUMPS.items() if which == jumps]
    fitted = replace(environment, noise_rates=rates, noise_variances=variances)
    return replace(device, environment=fitted).steady_on(data), features
