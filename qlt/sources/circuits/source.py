"""What the sources that run circuits share. A new backend subclasses one of these and gives it a ``Device``."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import ceil
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

from qlt.errors import QltError, require_integer
from qlt.sources.base import Acquisition, Plan, Truth
from qlt.sources.circuits.design import CircuitDesign
from qlt.sources.circuits.device import Controls, Device
from qlt.sources.circuits.machine import Machine, attributed, machine_name, warned
from qlt.sources.circuits.manifest import begun_in, open_manifest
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

    def machine_identity(self) -> Machine | None:
        """The machine that a run would use now, as far as that is known. None for a simulation."""
        if self.simulated:
            return None
        try:
            return self.device().identity
        except Exception:  # Counts that are stored must stay usable where the provider is not.
            return {}

    def acquire(self, plan: Plan, folder: Path) -> Acquisition:
        """Measure whatever ``folder / "jobs"`` does not hold yet."""
        device, jobs = self.device(), Path(folder) / "jobs"
        begun = begun_in(jobs)
        outdated = begun is not None and begun.of_first_release
        controls = device.controls.of_first_release() if outdated else device.controls
        experiment, shots = self._experiment(plan, controls)
        with open_manifest(jobs, experiment.identity, device.identity) as manifest:
            counts = Runner(experiment, shots, device, manifest, self.policy()).run()
        description = self._describe(experiment)
        acquisition = Acquisition(counts, description, self.simulated, self.truth(experiment), experiment.centres)
        warnings = list(device.warnings(self))
        if self.wait != "delay" and not (self.simulated or device.local or self.padded_qubit in controls.pulse_times):
            assumption = f"all times and rates assume that one step of the wait lasts {self.step:g} µs on this machine"
            warnings.append(f"{assumption}; if it does not, they scale with it")
        if outdated and "r" in controls.gates and not (self.simulated or device.local):
            warnings += self.first_release_warnings()
        acquisition = warned(acquisition, *warnings)
        return acquisition if self.simulated else attributed(acquisition, manifest.device)

    def first_release_warnings(self) -> tuple[str, ...]:
        """About counts that version 0.1.0 began to take on a machine with the gate r."""
        cause = (
            "qlt 0.1.0 began this experiment, with turns by π. If the machine plays one as two pulses, as IQM's"
            " drag_crf_sx does,"
        )
        if self.wait == "padding":
            return (f"{cause} and step is the length of one, all times are twice and all rates half those shown",)
        return (f"{cause} a qubit beside one prepared in Z- waited a pulse longer",) if len(self.qubits) > 1 else ()

    def dry_run(self, plan: Plan) -> str:
        """What ``acquire`` would submit into an empty folder."""
        experiment, shots = self._experiment(plan, self.device().controls)
        jobs = self.passes * ceil(experiment.pass_length / self.circuits_per_job)
        waits = experiment.order[:, 0]
        seconds = shots * (experiment.times[waits[waits >= 0]].sum() + len(experiment) * SHOT_OVERHEAD) * 1e-6
        rows = {
            "source": self._describe(experiment),
            **({"machine": name} if (name := machine_name(self.machine_identity() or {})) else {}),
            "times (µs)": " ".join(f"{time:g}" for time in experiment.times),
            "circuits": f"{len(experiment)}, of which {(waits < 0).sum()} calibrate",
            "jobs": f"{jobs} of at most {self.circuits_per_job} circuits",
            "shots": f"{shots * len(experiment)} in all, {shots} for each circuit",
            "machine time": f"about {_duration(seconds)} on hardware, estimated at {SHOT_OVERHEAD:g} µs a shot plus"
            " its wait, without queueing",
        }
        lines = [f"{name:<14}{value}" for name, value in rows.items()]
        return "\n".join(
            [*lines, *(f"Note: {text}." for text in experiment.warnings), "Dry run: nothing was submitted."]
        )

    def _experiment(self, plan: Plan, controls: Controls) -> tuple["Experiment", int]:
        from qlt.sources.circuits.builder import Experiment

        if plan.shots is None:
            raise QltError("circuits cannot give exact probabilities: set a number of shots")
        require_integer("shots", plan.shots, 1, MAX_CIRCUIT_SHOTS)
        return Experiment(self, plan, controls), int(plan.shots)

    def _describe(self, experiment: "Experiment") -> str:
        wait, passes = experiment.design.describe_wait(), f"; {self.passes} passes" * (self.passes > 1)
        return f"{self.description}; physical qubits {self.qubits}; the wait is {wait}{passes}"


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
