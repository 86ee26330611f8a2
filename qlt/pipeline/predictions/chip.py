"""A chip as the ``Subject`` of predictions and exports. Its qubits are physical ones."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from qlt.arrays import Array
from qlt.counts.patches import patch_name
from qlt.counts.sequences import PulseSequence
from qlt.device.model.dynamics import Dynamics
from qlt.errors import QltError, require_type
from qlt.pipeline.predictions.doubts import warn
from qlt.pipeline.predictions.subject import Places, Qubits
from qlt.predictions.chip import ChipModel
from qlt.predictions.decoupling import Decoupling, chip_decoupling
from qlt.predictions.infidelity import ideal_map
from qlt.predictions.learned import Learned, require_duration, require_room
from qlt.predictions.register import Register
from qlt.predictions.spins import z_term
from qlt.predictions.twirl import PauliChannel

if TYPE_CHECKING:
    from qlt.predictions.delays import Idle
    from qlt.predictions.placement import Placement
    from qlt.predictions.simulation import Block


@dataclass(frozen=True)
class ChipSubject:
    model: ChipModel

    @property
    def time_unit(self) -> str | None:
        return self.model.time_unit

    def learned(self, purpose: str) -> Learned:
        raise QltError(f"{purpose} is that of one patch, such as chip.patches[{next(iter(self.model.chip.patches))!r}]")

    def placement(self, qubits: Qubits, strict: bool = True) -> "Placement":
        from qlt.predictions.placement import ChipPlacement

        physical = self._physical(qubits)
        return ChipPlacement({q: q for q in physical} if qubits is None else dict(enumerate(physical)), strict)

    def decoupling(self, qubits: Qubits, duration: float, pulse_error: float) -> Decoupling:
        warn(self.model.reach(physical := self._physical(qubits), duration))
        return chip_decoupling(self.model, physical, duration, pulse_error)

    def blocks(
        self, places: Places, pulsed: list[int], duration: float
    ) -> tuple[list["Block"], dict[tuple[int, int], float]]:
        from qlt.predictions.simulation import Block

        model, wires, physical = self.model, list(places), list(places.values())
        register = model.register(physical)
        warn(model.caveats(physical, memory=True), model.reach(physical, duration), model.missing_echo(pulsed))
        blocks = [Block(each[0], [wire]) for each, wire in zip(register.qubits, wires, strict=True)]
        return blocks, {(wires[a], wires[b]): size for (a, b), size in register.couplings.items()}

    def registers(self) -> Callable[[Places], Register]:
        def register_on(places: Places) -> Register:
            physical = list(places.values())
            warn(self.model.caveats(physical, memory=True), self.model.missing_echo(physical))
            return self.model.register(physical)

        return register_on

    def pauli_channel(self, qubits: Qubits, duration: float, gate: object, sequence: str) -> PauliChannel:
        model = self.model
        require_duration(duration, model.time_unit)
        require_type("gate", gate, type(None), "left out for a chip, which idles")
        dynamics = model.dynamics(physical := self._physical(qubits))
        require_room(pulses := PulseSequence.parse(sequence, len(physical)), duration, dynamics.pulse_length)
        pulsed = [qubit for qubit, train in zip(physical, pulses.trains, strict=True) if train]
        warn(model.caveats(physical, memory=True), model.reach(physical, duration), model.missing_echo(pulsed))
        return PauliChannel.of(dynamics.maps([duration], pulses.label)[0], ideal_map(pulses))

    def generator(self, qubits: Qubits) -> Array:
        warn(self.model.caveats(physical := self._physical(qubits)))
        return self.model.generator(physical)

    def dynamics(self, qubits: Qubits) -> tuple[Dynamics, Array]:
        warn(self.model.caveats(physical := self._physical(qubits), memory=True))
        t2 = [self.model.chip.qubits[patch_name([qubit])].t2.value for qubit in physical]
        return self.model.dynamics(physical), np.array(t2)

    def idles(self, qubits: Qubits) -> Callable[[Places], "Idle"]:
        warn(self.model.caveats(self._physical(qubits)))
        return self._idle_on

    def _idle_on(self, places: Places) -> "Idle":
        from qlt.predictions.delays import coupled_idle, joint_idle

        model, wires = self.model, {qubit: wire for wire, qubit in places.items()}
        sizes = {(wires[a], wires[b]): np.pi / 2 * zeta for (a, b), zeta in model.couplings(list(wires)).items()}
        shifts = {wire: sum(size for pair, size in sizes.items() if wire in pair) for wire in places}
        singles = [joint_idle(model.generator([q]) - shifts[wire] * z_term(1, 0), [wire]) for q, wire in wires.items()]
        return coupled_idle(singles, sizes)

    def _physical(self, qubits: Qubits) -> list[int]:
        measured = self.model.qubits
        if not set(qubits or ()) <= set(measured):
            raise QltError(f"qubits must be among the chip's measured ones, {measured}; got {qubits}")
        return qubits or measured
