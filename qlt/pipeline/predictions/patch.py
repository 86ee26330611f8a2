"""One patch as the ``Subject`` of predictions and exports."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from qlt.arrays import Array
from qlt.device.model.dynamics import Dynamics
from qlt.errors import QltError, require_type
from qlt.notices import Notice, reworded
from qlt.pipeline.predictions.doubts import warn
from qlt.pipeline.predictions.subject import Places, Qubits
from qlt.predictions.decoupling import Decoupling, patch_decoupling
from qlt.predictions.gates import intent_of
from qlt.predictions.infidelity import ideal_map
from qlt.predictions.learned import Learned
from qlt.predictions.measured import FROM_THE_MAP, measured_map
from qlt.predictions.register import Register
from qlt.predictions.twirl import PauliChannel

if TYPE_CHECKING:
    from qlt.predictions.delays import Idle
    from qlt.predictions.placement import Placement
    from qlt.predictions.simulation import Block

_MEMORY_LEFT_OUT = Notice(
    "memory_left_out", "The device has memory, which this export leaves out: long waits and echoes can differ from it."
)


@dataclass(frozen=True)
class PatchSubject:
    model: Learned

    @property
    def time_unit(self) -> str | None:
        return self.model.time_unit

    def learned(self, purpose: str) -> Learned:
        return self.model

    def placement(self, qubits: Qubits, strict: bool = True) -> "Placement":
        from qlt.predictions.placement import PatchPlacement

        model = self.model
        if qubits is not None and len(qubits) != model.qubits:
            raise QltError(
                f"qubits must place each of the {model.qubits} measured qubit(s) in the circuit; got {qubits}"
            )
        return PatchPlacement(model.qubits, qubits, model.analysis.physical_qubits if model.analysis else ())

    def decoupling(self, qubits: Qubits, duration: float, pulse_error: float) -> Decoupling:
        _require_no_choice(qubits)
        warn(self.model.reach(duration))
        return patch_decoupling(self.model, duration, pulse_error)

    def blocks(
        self, places: Places, pulsed: list[int], duration: float
    ) -> tuple[list["Block"], dict[tuple[int, int], float]]:
        from qlt.predictions.simulation import Block

        model = self.model
        model.require_determined(purpose="simulate")
        unechoed = [qubit for qubit in pulsed if not model.echoed[qubit]]
        warn(model.leakage_left_out(), model.caveats, model.reach(duration), model.missing_echo(unechoed))
        return [Block(model.waits[0], list(places))], {}

    def registers(self) -> Callable[[Places], Register]:
        model = self.model
        model.require_determined(purpose="choose pulses by")
        warn(model.caveats, model.missing_echo(np.flatnonzero(~model.echoed).tolist()))
        return lambda places: Register.of(model.waits.first(1))

    def pauli_channel(self, qubits: Qubits, duration: float, gate: object, sequence: str) -> PauliChannel:
        _require_no_choice(qubits)
        model = self.model
        intent, pulses = intent_of(model, duration, gate, sequence), model.sequence(sequence, duration)
        if model.unfit:
            ptm = measured_map(model, duration, pulses).value
            warn([FROM_THE_MAP])
        else:
            model.require_determined(pulses)
            ptm = _scrambled(model.waits[0].kept_maps([duration], pulses.label)[0])
            leakage = model.leakage_left_out("counts as a complete depolarization")
            warn(leakage, model.caveats, model.reach(duration), model.missing_echo(model.unechoed(pulses)))
        warn(intent.warnings)
        return PauliChannel.of(ptm, ideal_map(pulses, duration, intent.hamiltonian))

    def generator(self, qubits: Qubits) -> Array:
        _require_no_choice(qubits)
        return self._exported(_MEMORY_LEFT_OUT)

    def dynamics(self, qubits: Qubits) -> tuple[Dynamics, Array]:
        _require_no_choice(qubits)
        self._exported()
        return self.model.waits[0], self.model.fit.t2.value

    def idles(self, qubits: Qubits) -> Callable[[Places], "Idle"]:
        from qlt.predictions.delays import joint_idle

        generator = self._exported(reworded(_MEMORY_LEFT_OUT, f"{_MEMORY_LEFT_OUT} qlt.simulate keeps it."))
        return lambda places: joint_idle(generator, list(places))

    def _exported(self, *if_it_remembers: str) -> Array:
        """Return the generator, provided that the counts determine it, and warn of what an export leaves out."""
        model, generator = self.model, self.model.determined_generator()
        warn(if_it_remembers * model.remembers, model.leakage_left_out(), model.caveats)
        return generator


def _scrambled(kept: Array) -> Array:
    """Put the population that has leaked back as the fully mixed state."""
    return np.vstack([np.eye(len(kept))[0], kept[1:]])


def _require_no_choice(qubits: Qubits) -> None:
    require_type("qubits", qubits, type(None), "left out unless the result is a chip")
