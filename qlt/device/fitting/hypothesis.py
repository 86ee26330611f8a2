"""``Hypothesis``: which parameters of a device are free, and how ordinary that is."""

from dataclasses import dataclass, replace
from enum import Enum
from typing import NamedTuple

import numpy as np

from qlt.arrays import Array
from qlt.counts.pulses import TYPICAL_PULSE_ERROR
from qlt.device.model.dataset import Dataset
from qlt.device.model.device import DEPOLARIZATION, OVERROTATION, Device
from qlt.device.model.environment import DOWN, UP
from qlt.device.model.spectrum import LORENTZIAN
from qlt.device.model.terms import GENERAL, LEAKAGE, LEAKAGE_DETUNING, find

ORDINARY, UNUSUAL = 6.0, 20.0
"""These are −2 ln of the prior odds of an addition to the model. With its Occam factor, one ordinary parameter must
stand three standard errors from zero, and an unusual one five."""
_EXPECTED = 2.0
"""These odds are for noise that pulses undo, which nearly every real qubit has, and a gate's coherent leakage."""
_PUMPED = 0.2
"""A qubit is pumped if its excitation exceeds its relaxation by this much over the measured range."""


class Kind(Enum):
    SPECTRUM = "a spectrum of frequency noise"
    LORENTZIAN = "static noise with a Lorentzian line"
    TLS_FALLS = "a two-level system that falls to |0⟩"
    TLS_RISES = "a two-level system that rises to |1⟩"
    TLS_SWITCHES = "a two-level system that does both"
    T1_CHANGED = "another T1 in the fringes than in the decay's own sweep, which acts as a negative dephasing"
    CONTRAST = "a contrast and a bias for each sweep"
    READOUT_DRIFT = "a readout that changes in order of wait"
    OFFSET = "a time offset"
    OVERROTATION = "π pulses that turn too far"
    PULSE_LOSS = "π pulses that depolarize"
    CIRCUIT = "a fixed circuit before the wait"
    NEGATIVE_RATES = "a negative rate"


NOISES = (Kind.SPECTRUM, Kind.LORENTZIAN)
TLS_JUMPS = {Kind.TLS_FALLS: [DOWN], Kind.TLS_RISES: [UP], Kind.TLS_SWITCHES: [DOWN, UP]}


class Feature(NamedTuple):
    """Parameters that enter the model together."""

    kind: Kind
    of: int = 0
    """The qubit or the two-level system."""

    @property
    def unusual(self) -> bool:
        return self.kind in (Kind.CIRCUIT, Kind.NEGATIVE_RATES)

    def odds(self, data: Dataset) -> float:
        if self.kind in NOISES and data.bodies.any():
            return _EXPECTED
        return UNUSUAL if self.unusual else ORDINARY

    def unbounded(self, device: Device) -> Array:
        """Return the terms that this feature lets be negative."""
        if self.kind is Kind.T1_CHANGED:
            return np.array([find(device.terms, "dephasing", self.of)])
        return device.index["terms"][: None if self.kind is Kind.NEGATIVE_RATES else 0]

    def parameters(self, device: Device, data: Dataset) -> Array:
        index = device.index
        match self.kind:
            case Kind.SPECTRUM | Kind.LORENTZIAN:
                line = device.environment.noise_rates == LORENTZIAN
                return index["spectrum"][self.of, line == (self.kind is Kind.LORENTZIAN)]
            case kind if kind in TLS_JUMPS:
                return index["tls"][self.of, TLS_JUMPS[kind]]
            case Kind.CONTRAST | Kind.READOUT_DRIFT:
                return index["contrast"][:, :, int(self.kind is Kind.READOUT_DRIFT)].ravel()
            case Kind.OFFSET:
                return index["offsets"][np.unique(data.sweeps[data.free])]
            case Kind.OVERROTATION | Kind.PULSE_LOSS:
                return index["pi_pulses"][self.of, [OVERROTATION if self.kind is Kind.OVERROTATION else DEPOLARIZATION]]
        return index["circuit"][: None if self.kind is Kind.CIRCUIT else 0]


CIRCUIT, OFFSET, NEGATIVE_RATES = Feature(Kind.CIRCUIT), Feature(Kind.OFFSET), Feature(Kind.NEGATIVE_RATES)


@dataclass(frozen=True, eq=False)
class Hypothesis:
    present: Array
    """The terms in the model, bool (K,)."""
    features: frozenset[Feature]
    pulse_sizes: Array
    """The scatter of each qubit's pulse errors, (n,), or of its angles and its axis tilts apart, (n, 2)."""
    wander_sizes: Array
    """The scatter of each wandering term from group to group, (W,)."""
    dispersion: Array | float = 1.0
    """Each stratum's variance over that of shot noise."""
    pin: tuple[Array, float] | None = None
    """A linear function of ``Device.vector``, and the value at which it is held."""

    @classmethod
    def steady(cls, device: Device, *features: Feature) -> "Hypothesis":
        present = np.array([term.required for term in device.terms]) | (device.values != 0)
        sizes = np.full(device.qubits, TYPICAL_PULSE_ERROR), np.zeros(len(device.wandering))
        return cls(present, frozenset(features), *sizes)

    @property
    def circuit(self) -> bool:
        """Λ0 is fitted, and not the identity."""
        return CIRCUIT in self.features

    @property
    def overdispersed(self) -> bool:
        return bool(np.max(self.dispersion) > 1)

    def toggled(self, feature: Feature) -> "Hypothesis":
        return replace(self, features=self.features ^ {feature})

    def unusual_parts(self, device: Device, data: Dataset) -> int:
        return sum(each.unusual for each in self.features) + self._unusual_terms(device, data)

    def odds(self, device: Device, data: Dataset) -> float:
        """Return −2 ln of the hypothesis's prior odds against the plain idle."""
        ordinary = len(device.polarization) + len(device.environment.tls)
        ordinary += sum(term.kind == LEAKAGE for term in device.terms)
        ordinary += self._further(device) and not terms_are_unusual(data)
        features = sum(feature.odds(data) for feature in self.features)
        features += _EXPECTED * sum(term.kind == LEAKAGE_DETUNING for term in device.terms)
        return features + ORDINARY * ordinary + UNUSUAL * self._unusual_terms(device, data)

    def _unusual_terms(self, device: Device, data: Dataset) -> int:
        if device.terms and device.terms[-1].kind == GENERAL:
            return 1 + terms_are_unusual(data)
        return (self._further(device) and terms_are_unusual(data)) + inverted(device, data)

    def _further(self, device: Device) -> bool:
        return any(not term.required for term, there in zip(device.terms, self.present, strict=True) if there)


def terms_are_unusual(data: Dataset) -> bool:
    """On few settings of an idle, a drive has the freedom to follow whatever ordinary thing the model lacks."""
    return not (data.complete or data.gates)


def inverted(device: Device, data: Dataset) -> bool:
    """Tell whether a qubit is clearly pumped towards |1⟩, as no bath does."""
    signs = {"excitation": 1, "relaxation": -1}
    pumping = np.zeros(device.qubits)
    for term, value in zip(device.terms, device.values, strict=True):
        if term.kind in signs:
            pumping[term.qubits[0]] += signs[term.kind] * value
    return bool((pumping * data.waits.max(initial=0) > _PUMPED).any())
