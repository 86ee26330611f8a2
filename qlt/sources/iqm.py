"""IQM machines, through iqm-client.

The server and the token come from IQM_SERVER_URL and IQM_TOKEN, never from a config.
The preset for the paper's experiment, ``source=helmi``, is ``IqmSource(wait="padding", step=0.12)``.
"""

from dataclasses import dataclass

from qlt.sources.circuits.machines.device import Device
from qlt.sources.circuits.source import RemoteSource


@dataclass(frozen=True)
class IqmSource(RemoteSource):
    """Physical qubit i is the machine's QB(i + 1)."""

    description = "measured on an IQM machine"

    granularity: float = 0.008
    """The instruments round a delay up to their own granularity, so this must be a multiple of theirs."""
    use_timeslot: bool = False
    """Submit to a booked time slot in place of the common queue."""
    quantum_computer: str | None = None
    """The machine's name on the server. None is IQM_QUANTUM_COMPUTER, or else the server's only machine."""

    def device(self) -> Device:
        from qlt.sources.circuits.machines.iqm_device import IqmDevice

        return IqmDevice(self.use_timeslot, self.quantum_computer)
