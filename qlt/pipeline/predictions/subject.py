"""``Subject``: what predictions and exports ask of a result, which a patch and a chip each answer in their way."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Protocol

from qlt.arrays import Array
from qlt.device.model.dynamics import Dynamics
from qlt.predictions.decoupling import Decoupling
from qlt.predictions.learned import Learned
from qlt.predictions.register import Register
from qlt.predictions.twirl import PauliChannel

if TYPE_CHECKING:
    from qlt.predictions.delays import Idle
    from qlt.predictions.placement import Placement
    from qlt.predictions.simulation import Block


Qubits = list[int] | None
"""The user's choice of qubits, if any."""
Places = Mapping[int, int]
"""For each wire of a circuit, the patch's qubit or the chip's physical one that it stands for."""


class Subject(Protocol):
    """Each method warns of what its answer leaves out."""

    @property
    def time_unit(self) -> str | None: ...

    def learned(self, purpose: str) -> Learned:
        """Return the model of the one patch, which a chip does not have."""

    def placement(self, qubits: Qubits, strict: bool = True) -> "Placement": ...

    def decoupling(self, qubits: Qubits, duration: float, pulse_error: float) -> Decoupling: ...

    def blocks(
        self, places: Places, pulsed: list[int], duration: float
    ) -> tuple[list["Block"], dict[tuple[int, int], float]]:
        """Return the parts of a simulation that evolve on their own, and the size of ZZ between pairs of wires."""

    def registers(self) -> Callable[[Places], Register]:
        """Return the function that gives the qubits' models once their places are known."""

    def pauli_channel(self, qubits: Qubits, duration: float, gate: object, sequence: str) -> PauliChannel: ...

    def generator(self, qubits: Qubits) -> Array:
        """Return the constant generator, which leaves out any memory."""

    def dynamics(self, qubits: Qubits) -> tuple[Dynamics, Array]:
        """Return the dynamics with their memory, and each qubit's T2*."""

    def idles(self, qubits: Qubits) -> Callable[[Places], "Idle"]:
        """Return the function that gives the channels of a delay once the qubits' places are known."""
