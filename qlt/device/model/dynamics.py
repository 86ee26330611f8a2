"""``Dynamics``: what a fitted device does during a wait, in a form that is stored with the result."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from qlt.algebra.pauli import qubits_of, tensor
from qlt.arrays import Array
from qlt.counts.sequences import FREE, PulseSequence
from qlt.device.model.dataset import Dataset
from qlt.device.model.device import Device
from qlt.device.model.environment import Environment
from qlt.device.model.evolution import Evolution
from qlt.device.model.space import KEPT, Space
from qlt.device.model.terms import GENERAL, Term
from qlt.device.model.three_outcomes import CONFUSIONS


@dataclass(frozen=True, eq=False)
class Dynamics:
    generator: Array
    """The generator on the qubits and then on their defects. Its dephasing is the white part alone."""
    polarization: Array
    """The initial ⟨Z⟩ of each defect."""
    environment: Environment
    pi_pulses: Array
    """Each qubit's over-rotation and depolarization in a π pulse, as in ``Device``, (n, 2)."""
    pulse_length: float = 0.0
    leakage: Array = field(default_factory=lambda: np.zeros((0, 0)))
    """What a third level adds to the generator, in the coordinates of ``Space``. Empty without one."""

    @classmethod
    def of(cls, device: Device, pulse_length: float = 0.0) -> "Dynamics":
        rest, space = (device.polarization, device.environment, device.pi_pulses, pulse_length), device.space
        if space.levels == 2:
            return cls(device.generator, *rest)
        leaks = np.flatnonzero([term.leaks for term in device.terms])
        leakage = np.tensordot(device.values[leaks], device.generators(leaks), axes=1)
        return cls(space.on_qubits(device.generator - leakage, space.defects), *rest, leakage)

    @classmethod
    def idling(cls, terms: Sequence[Term], values: Array, polarization: Array | None = None) -> "Dynamics":
        """Build the dynamics of those terms alone, such as ``idle_values`` gives them, with exact pulses."""
        generator, spins = (
            sum(value * term.generator for term, value in zip(terms, values, strict=True) if value),
            np.zeros(0) if polarization is None else polarization,
        )
        qubits = qubits_of(terms[0].generator) - len(spins)
        return cls(generator + 0 * terms[0].generator, spins, Environment.absent(qubits), np.zeros((qubits, 2)))

    def maps(self, times: Sequence[float] | Array, sequence: str | PulseSequence = FREE) -> Array:
        """The PTM of a wait of each length with those pulses, memory included, (T, d², d²).

        What has leaked shows as it does to a readout with two outcomes: as a 1 in every basis.
        """
        return self._evolution(times, sequence).maps

    def kept_maps(self, times: Sequence[float] | Array, sequence: str = FREE) -> Array:
        """Return ``maps`` without what has leaked, so that the first element is the mean population that stays."""
        if not self.leakage.size:
            return self.maps(times, sequence)
        return tensor([KEPT] * len(self.pi_pulses)) @ self.whole_maps(times, sequence)

    def whole_maps(self, times: Sequence[float] | Array, sequence: str = FREE, raised: int = 0) -> Array:
        """Return the maps with a third level, to each qubit's first five coordinates, (T, 5ⁿ, d²).

        ``raised`` is as in ``Dataset``.
        """
        return self._evolution(times, sequence, raised).whole_maps

    def _evolution(self, times: Sequence[float] | Array, sequence: str | PulseSequence, raised: int = 0) -> Evolution:
        qubits, generator, leaks = len(self.pi_pulses), self.generator, bool(self.leakage.size)
        if leaks:
            generator = Space(qubits, len(self.polarization), 3).lifted(generator) + self.leakage
        whole = Term(GENERAL, "", tuple(range(qubits)), False, generator, guess=1.0)
        device = replace(
            Device.ideal((whole,), 1, qubits),
            polarization=self.polarization,
            environment=self.environment,
            pi_pulses=self.pi_pulses,
            confusion=np.zeros((qubits * leaks, len(CONFUSIONS))),
        )
        pulses = sequence if isinstance(sequence, PulseSequence) else PulseSequence.parse(sequence, qubits)
        planned = Dataset.planned(np.asarray(times, dtype=float), pulses)
        planned = replace(planned, raised=planned.raised + raised) if raised else planned
        resolved = np.zeros((*planned.frequencies.shape[:3], 3**qubits)) if leaks else None
        return Evolution(device, replace(planned, pulse_length=self.pulse_length, resolved=resolved))
