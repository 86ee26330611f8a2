"""``Apparatus``: all that an experiment's probabilities depend on, and ``Posterior``: how well that is known."""

from dataclasses import dataclass

import numpy as np

from qlt.arrays import Array
from qlt.device.model.device import Device
from qlt.device.model.dynamics import Dynamics
from qlt.device.model.ensemble import Ensemble


@dataclass(frozen=True, eq=False)
class Apparatus:
    """The wait, and what surrounds it. The arrays are those of ``Device``."""

    dynamics: Dynamics
    circuit: Array
    state: Array
    povm: Array
    pulses: Array
    contrast: Array
    offsets: Array

    @classmethod
    def of(cls, device: Device, pulse_length: float) -> "Apparatus":
        around = device.circuit, device.state, device.povm, device.pulses, device.contrast, device.offsets
        return cls(Dynamics.of(device, pulse_length), *around)


@dataclass(frozen=True)
class SweepKey:
    """The rows that were measured with one contrast and time offset."""

    sequence: str
    decay: bool
    """It is measured in Z alone."""
    last_wait: float


@dataclass(frozen=True, eq=False)
class Posterior:
    """Draws of the apparatus, in a form that is stored with the result."""

    best: Apparatus
    places: dict[str, Array]
    """The elements that vary, in each of ``arrays_of`` the apparatus when it is flattened, (m,)."""
    deviations: dict[str, Array]
    """The differences of those elements from ``best``, (draws, m)."""
    sweeps: dict[str, SweepKey]
    """The sweeps by their place in ``contrast`` and ``offsets``, written as a number."""
    discrepancy: float = 0.0
    """What a poor fit misses beyond shot noise: the root mean square error of one qubit's probability."""
    rivals: tuple[Apparatus, ...] = ()
    """Other readings of the frequencies that the counts cannot rule out."""
    trend: float = 0.0
    """The part of ``discrepancy`` that comes from rates or frequencies which change smoothly with the wait."""

    def ensemble(self, most: int) -> Ensemble[Apparatus]:
        """Return the best apparatus, and then up to ``most`` draws."""
        count = min(most, *map(len, self.deviations.values()))
        alike, shifts = Ensemble.of(self.best, 1 + count), {}
        for name, places in self.places.items():
            shifts[name] = np.zeros(alike.arrays[name].shape)
            shifts[name].reshape(1 + count, -1)[1:, places] = self.deviations[name][:count]
        return alike.plus(shifts)
