"""A simulated stand-in for Helmi, the retired machine of the paper's experiment."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from qlt.errors import QltError
from qlt.sources.base import Truth
from qlt.sources.circuits.machines.chip import Chip
from qlt.sources.circuits.machines.device import Device
from qlt.sources.circuits.source import CircuitSource

if TYPE_CHECKING:
    from qlt.sources.circuits.builder import Experiment

# QB1 to QB5 of IQMFakeAdonis, which itself has no idle noise and ignores seeds. Times are in µs.
ADONIS_T1 = (27.0, 33.0, 25.0, 40.0, 25.0)
ADONIS_T2 = (20.0, 26.0, 23.0, 26.0, 7.0)
ADONIS_READOUT_ERROR = (0.021, 0.018, 0.056, 0.021, 0.023)


@dataclass(frozen=True)
class HelmiTwin(CircuitSource):
    """This runs the circuits of ``source=helmi`` on Aer, with the idle and readout noise of IQM's Adonis profile."""

    description = "simulated: Helmi's circuits on qiskit-aer, with the noise of IQM's Adonis profile"
    simulated = True

    wait: str = "padding"
    granularity: float = 0.008

    def __post_init__(self) -> None:
        if self.is_chip():
            raise QltError("the twin has one patch at a time: a whole chip is simulated by source=aer")
        super().__post_init__()
        if max(self.qubits) >= len(ADONIS_T1):
            raise QltError(f"Helmi has the qubits 0 to {len(ADONIS_T1) - 1}, got qubits {self.qubits}")

    def chip(self) -> Chip:
        t1, t2, readout = (
            [row[qubit] for qubit in self.qubits] for row in (ADONIS_T1, ADONIS_T2, ADONIS_READOUT_ERROR)
        )
        zeros = [0.0] * len(self.qubits)
        return Chip(t1, t2, detuning=zeros, zz=0.0, preparation_error=zeros, readout_error=readout)

    def device(self) -> Device:
        from qlt.sources.circuits.machines.aer_device import AerDevice

        return AerDevice("helmi_twin (simulated)", self.chip(), self, len(ADONIS_T1))

    def truth(self, experiment: "Experiment") -> Truth:
        from qlt.sources.circuits.machines.aer_device import chip_truth

        return chip_truth(self.chip(), experiment)
