"""``Dynamics``: what a fitted device does during a wait, in a form that is stored with the result."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qlt.arrays import Array
from qlt.counts.sequences import FREE, PulseSequence
from qlt.device.model.dataset import Dataset
from qlt.device.model.device import Device
from qlt.device.model.environment import Environment
from qlt.device.model.evolution import Evolution
from qlt.device.model.terms import GENERAL, Term


@dataclass(frozen=True, eq=False)
class Dynamics:
    generator: Array
    """On the qubits and then on their defects. Its dephasing is the white part alone."""
    polarization: Array
    """The initial ⟨Z⟩ of each defect."""
    environment: Environment
    pi_pulses: Array
    """As in ``Device``, (n, 2)."""
    pulse_length: float = 0.0

    @classmethod
    def of(cls, device: Device, pulse_length: float = 0.0) -> "Dynamics":
        return cls(device.generator, device.polarization, device.environment, device.pi_pulses, pulse_length)

    def maps(self, times: Sequence[float] | Array, sequence: str = FREE) -> Array:
        """The PTM of a wait of each length with those pulses, memory included, (T, d², d²)."""
        qubits = len(self.pi_pulses)
        whole = Term(GENERAL, "", tuple(range(qubits)), False, self.generator, guess=1.0)
        ideal = Device.ideal((whole,), 1, qubits)
        device = replace(ideal, polarization=self.polarization, environment=self.environment, pi_pulses=self.pi_pulses)
        planned = Dataset.planned(np.asarray(times, dtype=float), PulseSequence.parse(sequence, qubits))
        return Evolution(device, replace(planned, pulse_length=self.pulse_length)).maps
