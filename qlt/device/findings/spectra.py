"""The spectrum of each qubit's frequency noise, over the frequencies that the experiments reach."""

from dataclasses import replace

import numpy as np

from qlt.device.fitting.hypothesis import NOISES, Feature
from qlt.device.fitting.posterior import Fit
from qlt.device.model.spectrum import LORENTZIAN, spectral_densities
from qlt.device.model.terms import find
from qlt.device.results import NoiseSpectrum
from qlt.estimates import normal_estimate

_POINTS = 16
_ALIVE = 3.0
"""A wait still senses the noise while its coherence has decayed by less than this exponent."""
_SENSED = 0.05
"""And once it has decayed by this."""


def noise_spectra(fit: Fit) -> tuple[NoiseSpectrum, ...]:
    qubits = [q for q in range(fit.device.qubits) if {Feature(kind, q) for kind in NOISES} & fit.hypothesis.features]
    return tuple(_spectrum(fit, qubit) for qubit in qubits if fit.device.environment.noise_variances[qubit].any())


def _spectrum(fit: Fit, qubit: int) -> NoiseSpectrum:
    device, environment = fit.device, fit.device.environment
    frequencies, own = np.geomspace(*_reach(fit, qubit), _POINTS), device.index["spectrum"][qubit]
    weights = np.zeros((_POINTS + 1, len(device.vector)))
    # White noise of the density S dephases at the rate π² S, and the jump Z at twice its own.
    weights[:-1, find(device.terms, "dephasing", qubit)] = 2 / np.pi**2
    weights[:-1, own] = spectral_densities(environment.noise_rates, frequencies)
    weights[-1, own] = np.arctan2(2 * np.pi * frequencies[0], environment.noise_rates) / (2 * np.pi**3)
    # A Lorentzian line has no variance, and counts as the Gaussian one of the same T2*.
    line = own[environment.noise_rates == LORENTZIAN]
    weights[-1, line] = 2 * device.vector[line] / (2 * np.pi) ** 2
    # A white part below zero says that T1 changed between sweeps, and nothing of the noise.
    estimate = normal_estimate(weights @ device.vector.clip(min=0), fit.std(weights))
    estimate = replace(estimate, low=estimate.low.clip(min=0))
    return NoiseSpectrum(qubit + 1, frequencies, estimate[:-1], estimate[-1])


def _reach(fit: Fit, qubit: int) -> tuple[float, float]:
    """Return the lowest and highest frequency to which a wait with signal is tuned: n pulses in t sense n / 2t."""
    data, environment = fit.data, fit.device.environment
    white = 2 * fit.device.values[find(fit.device.terms, "dephasing", qubit)]
    exponents = white * data.times + data.filters(environment.noise_rates)[qubit] @ environment.noise_variances[qubit]
    cells = data.sees_coherence[qubit] & (data.times > 0)
    if (sensing := cells & (exponents > _SENSED) & (exponents < _ALIVE)).sum() > 1:
        cells = sensing
    pulses = np.array([len(sequence.trains[qubit]) for sequence in data.sequences])[data.bodies[cells]]
    tuned = np.maximum(pulses, 0.5) / (2 * data.times[cells])
    return tuned.min() / 2, tuned.max()
