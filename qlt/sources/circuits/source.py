"""What the sources that run circuits share. A new backend subclasses one of these and gives it a ``Device``."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from math import ceil
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

from qlt.errors import QltError, require_integer
from qlt.sources.base import Acquisition, Plan, Truth
from qlt.sources.circuits.design import CircuitDesign
from qlt.sources.circuits.device import Device
from qlt.sources.circuits.manifest import open_manifest
from qlt.sources.circuits.runner import Policy, Runner

if TYPE_CHECKING:
    from qlt.sources.circuits.builder import Experiment

MAX_CIRCUIT_SHOTS = 10**7
SHOT_OVERHEAD = 400.0
"""µs that a shot is assumed to take beyond its wait, nearly all of it for the qubits to relax."""


@dataclass(frozen=True)
class CircuitSource(CircuitDesign, ABC):
    description: ClassVar[str]
    """Says "simulated" if the counts are."""
    simulated: ClassVar[bool] = False

    circuits_per_job: int = 100

    def __post_init__(self) -> None:
        super().__post_init__()
        self.policy()

    @abstractmethod
    def device(self) -> Device:
        """The backend, not yet contacted."""

    def policy(self) -> Policy:
        return Policy(self.circuits_per_job)

    def truth(self, experiment: "Experiment") -> Truth | None:
        return None

    def acquire(self, plan: Plan, folder: Path) -> Acquisition:
        """Measure whatever ``folder / "jobs"`` does not hold yet."""
        device = self.device()
        experiment, shots = self._experiment(plan, device)
        with open_manifest(Path(folder) / "jobs", experiment.identity, device.identity) as manifest:
            counts = Runner(experiment, shots, device, manifest, self.policy()).run()
        if self.wait != "delay" and not self.simulated:
            assumption = f"all times and rates assume that one step of the wait lasts {self.step:g} µs on this machine"
            counts = replace(counts, warnings=(*counts.warnings, f"{assumption}; if it does not, they scale with it"))
        return Acquisition(counts, self._describe(), self.simulated, self.truth(experiment), experiment.centres)

    def dry_run(self, plan: Plan) -> str:
        """What ``acquire`` would submit into an empty folder."""
        experiment, shots = self._experiment(plan, self.device())
        waits = experiment.order[:, 0]
        seconds = shots * (experiment.times[waits[waits >= 0]].sum() + len(experiment) * SHOT_OVERHEAD) * 1e-6
        rows = {
            "source": self._describe(),
            "times (µs)": " ".join(f"{time:g}" for time in experiment.times),
            "circuits": f"{len(experiment)}, of which {(waits < 0).sum()} calibrate",
            "jobs": f"{ceil(len(experiment) / self.circuits_per_job)} of at most {self.circuits_per_job} circuits",
            "shots": f"{shots * len(experiment)} in all, {shots} for each circuit",
            "machine time": f"about {_duration(seconds)} on hardware, estimated at {SHOT_OVERHEAD:g} µs a shot plus"
            " its wait, without queueing",
        }
        lines = [f"{name:<14}{value}" for name, value in rows.items()]
        return "\n".join(
            [*lines, *(f"Note: {text}." for text in experiment.warnings), "Dry run: nothing was submitted."]
        )

    def _experiment(self, plan: Plan, device: Device) -> tuple["Experiment", int]:
        from qlt.sources.circuits.builder import Experiment

        if plan.shots is None:
            raise QltError("circuits cannot give exact probabilities: set a number of shots")
        require_integer("shots", plan.shots, 1, MAX_CIRCUIT_SHOTS)
        return Experiment(self, plan, device.controls), int(plan.shots)

    def _describe(self) -> str:
        return f"{self.description}; physical qubits {self.qubits}; the wait is {self.describe_wait()}"


@dataclass(frozen=True)
class RemoteSource(CircuitSource):
    """A machine behind a server, whose jobs cost money and outlive the process."""

    queued_jobs: int = 10
    """How many jobs may wait on the server at once."""
    retries: int = 6
    """How often a read is tried again, after pauses that start at ``pause`` and double."""
    pause: float = 0.5
    """Seconds, before the first retry and between the first looks at a waiting job."""
    lost_job: str | None = None
    """What to do about a submission whose fate is unknown: its id on the server, ``resubmit`` or ``skip``."""

    def policy(self) -> Policy:
        return Policy(self.circuits_per_job, self.queued_jobs, self.retries, self.pause, self.lost_job)


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.3g} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
