"""IQM machines, through iqm-client.

The server, the machine and the token come from IQM_SERVER_URL, IQM_QUANTUM_COMPUTER and IQM_TOKEN, never from a
config. The preset for the paper's experiment, ``source=helmi``, is ``IqmSource(wait="padding", step=0.12)``.
"""

from dataclasses import dataclass

from qlt.sources.circuits.device import Device
from qlt.sources.circuits.runner import Policy
from qlt.sources.circuits.source import CircuitSource


@dataclass(frozen=True)
class IqmSource(CircuitSource):
    """Physical qubit i is the machine's QB(i + 1)."""

    description = "measured on an IQM machine"

    granularity: float = 0.008
    """The instruments round a delay up to their own granularity, so this must be a multiple of theirs."""
    use_timeslot: bool = False
    """Submit to a booked time slot in place of the common queue."""
    queued_jobs: int = 10
    """How many jobs may wait on the server at once."""
    retries: int = 6
    """How often a read is tried again, after pauses that start at ``pause`` and double."""
    pause: float = 0.5
    """Seconds, before the first retry and between the first looks at a waiting job."""
    lost_job: str | None = None
    """What to do about a submission whose fate is unknown: its id on the server, ``resubmit`` or ``skip``."""

    def device(self) -> Device:
        from qlt.sources.circuits.iqm_device import IqmDevice

        return IqmDevice(self.use_timeslot)

    def policy(self) -> Policy:
        return Policy(self.circuits_per_job, self.queued_jobs, self.retries, self.pause, self.lost_job)
