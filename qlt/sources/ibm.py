"""IBM machines, through qiskit-ibm-runtime.

The key comes from IBM's saved account or from QISKIT_IBM_TOKEN, never from a config.
"""

from dataclasses import dataclass
from typing import ClassVar

from qlt.errors import require_number, require_type
from qlt.sources.circuits.machine import REP_DELAY, Machine
from qlt.sources.circuits.machines.device import Device
from qlt.sources.circuits.source import RemoteSource, duration_text

JOB_OVERHEAD = 2.0
"""Seconds in which a job is loaded, by IBM's rule of thumb."""


@dataclass(frozen=True)
class IbmSource(RemoteSource):
    """Physical qubit i is the machine's qubit i."""

    logistics: ClassVar = ("account", "batch")
    """Fields that change nothing about the experiment, beside those that every source has."""

    granularity: float = 0.004
    """This stands for the machine's granularity where that is not known: in a dry run, and for the planner."""
    circuits_per_job: int = 2000
    pause: float = 2.0
    backend: str | None = None
    """The machine's name. One like ``fake_fez`` is a snapshot of its calibration, simulated here."""
    rep_delay: float | None = None
    """So many µs lie between two shots. None is the machine's default."""
    account: str | None = None
    """The name of a saved account. None is QISKIT_IBM_TOKEN, or else the default one."""
    batch: bool = True
    """Send the jobs as a batch, in which they run back to back."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_type("backend", self.backend, str | None, "a machine's name, such as ibm_fez")
        if self.rep_delay is not None:
            require_number("rep_delay", self.rep_delay, 0)

    @property
    def simulated(self) -> bool:  # type: ignore[override]
        return (self.backend or "").startswith("fake_")

    @property
    def description(self) -> str:  # type: ignore[override]
        return f"simulated: IBM's snapshot {self.backend}" if self.simulated else "measured on an IBM machine"

    def chip_description(self, qubits: int) -> str:
        return self.description

    def device(self) -> Device:
        from qlt.sources.circuits.machines.ibm_device import IbmAccountDevice, fake_backend
        from qlt.sources.circuits.machines.snapshot_device import SnapshotDevice

        if self.simulated:
            return SnapshotDevice(fake_backend(self.backend))
        return IbmAccountDevice(self.backend, self.account, self.rep_delay, self.batch)

    def machine_identity(self) -> Machine | None:
        return None if self.simulated else {"source": "ibm", "backend": self.backend, REP_DELAY: self.rep_delay}

    def machine_time(self, waiting: float, executions: int, jobs: int) -> str:
        from qlt.sources.circuits.machines.ibm_device import SHOT_OVERHEAD, USUAL_REP_DELAY

        each = (USUAL_REP_DELAY if self.rep_delay is None else self.rep_delay) + SHOT_OVERHEAD
        seconds = (waiting + executions * each) * 1e-6 + jobs * JOB_OVERHEAD
        return (
            f"about {duration_text(seconds)} of QPU time{' on the real machine' * self.simulated}, estimated at"
            f" {each:g} µs a shot plus its wait, and {JOB_OVERHEAD:g} s a job"
        )
