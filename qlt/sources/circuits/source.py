"""What the sources that run circuits share. A new backend subclasses one of these and gives it a ``Device``."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from itertools import combinations
from math import ceil
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

from qlt.errors import QltError, require_integer
from qlt.notices import Notice
from qlt.sources.base import Acquisition, Plan, Truth
from qlt.sources.chip.acquisition import ChipAcquisition, ChipTruth
from qlt.sources.chip.layout import Layout, layout_from
from qlt.sources.chip.patches import checked_patches, left_out, patches_on
from qlt.sources.circuits.design import CircuitDesign
from qlt.sources.circuits.jobs.manifest import CHECKS_BITS, UNCALIBRATED, Record, begun_in, open_manifest
from qlt.sources.circuits.jobs.policy import Policy
from qlt.sources.circuits.jobs.runner import Runner
from qlt.sources.circuits.machine import Machine, attributed, machine_name, warned
from qlt.sources.circuits.machines.device import Controls, Device
from qlt.sources.circuits.pulse_timing import STATED_LENGTHS

if TYPE_CHECKING:
    from qlt.sources.circuits.builder import Experiment
    from qlt.sources.circuits.chip_experiment import ChipExperiment

log = logging.getLogger(__name__)

MAX_CIRCUIT_SHOTS = 10**7
SHOT_OVERHEAD = 400.0
"""µs that a shot is assumed to take beyond its wait, nearly all of it for the qubits to relax."""
_UNKNOWN_PULSES = Notice(
    "unstated_duration",
    "a dry run asks no server how long the pulses last. Whether they fit is checked before the first shot, or now if"
    " you give source.pulse_length",
)


@dataclass(frozen=True)
class CircuitSource(CircuitDesign, ABC):
    description: ClassVar[str]
    """Says "simulated" if the counts are."""
    simulated: ClassVar[bool] = False

    circuits_per_job: int = 100
    patches: str | list[list[int]] | None = field(default=None, kw_only=True)
    """For a whole chip, in place of ``qubits``: ``pairs``, ``qubits``, or lists of physical qubits."""
    coupling_map: str | list[list[int]] | None = field(default=None, kw_only=True)
    """The coupled pairs, or the name of a ready layout. None asks the backend."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.policy()
        if self.coupling_map is not None:
            couplers = layout_from(self.coupling_map).couplers
            if not isinstance(self.coupling_map, str):
                object.__setattr__(self, "coupling_map", [list(pair) for pair in couplers])
            if self.patches is None:
                raise QltError("coupling_map describes a whole chip: say what to measure on it, such as patches=pairs")
        if self.patches is not None:
            object.__setattr__(self, "patches", checked_patches(self.patches))
            if self.qubits != CircuitDesign().qubits:
                raise QltError(f"patches takes the place of qubits, so leave that at its default; got {self.qubits}")
            if self.wait != "delay" or self.circuit is not None:
                raise QltError("patches are measured idle, with wait=delay and no circuit")

    def is_chip(self) -> bool:
        return self.patches is not None

    @property
    def patch_sizes(self) -> set[int]:
        """How many qubits are analysed together."""
        if isinstance(self.patches, str):
            return {2 if self.patches == "pairs" else 1}
        return {len(patch) for patch in self.patches or [self.qubits]}

    @abstractmethod
    def device(self) -> Device:
        """The backend, not yet contacted."""

    def policy(self) -> Policy:
        return Policy(self.circuits_per_job)

    def truth(self, experiment: "Experiment") -> Truth | None:
        return None

    def chip_truth(self, experiment: "ChipExperiment") -> ChipTruth | None:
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
        if self.is_chip():
            raise QltError("this source measures patches: call acquire_chip")
        device, jobs = self._device_for_a_run(), Path(folder) / "jobs"
        begun = begun_in(jobs)
        outdated = begun is not None and begun.of_first_release
        controls = device.controls.of_first_release() if outdated else self.controls_for(plan, device, begun)
        experiment, shots = self._experiment(plan, controls), _shots(plan)
        policy = self._within_limits(device, experiment, shots)
        with open_manifest(jobs, experiment.identity, device.identity) as manifest:
            counts = Runner(experiment, shots, device, manifest, policy).run()
        description, truth = self._describe(experiment), self.truth(experiment)
        truth = truth.at(counts.times) if truth and plan.pulsed else truth
        acquisition = Acquisition(counts, description, self.simulated, truth, experiment.centres)
        warnings = list(device.warnings(self))
        if self.wait != "delay" and not (self.simulated or device.local or self.padded_qubit in controls.pulse_times):
            assumption = f"all times and rates assume that one step of the wait lasts {self.step:g} µs on this machine"
            warnings.append(Notice("unstated_duration", f"{assumption}; if it does not, they scale with it"))
        if outdated and "r" in controls.gates and not (self.simulated or device.local):
            warnings += self.first_release_warnings()
        acquisition = warned(acquisition, *warnings)
        return acquisition if self.simulated else attributed(acquisition, manifest.device, device.mock)

    def acquire_chip(self, plan: Plan, folder: Path) -> ChipAcquisition:
        """As ``acquire``, for ``patches``."""
        from qlt.sources.circuits.jobs.chip_runner import ChipRunner

        device, jobs, shots = self._device_for_a_run(), Path(folder) / "jobs", _shots(plan)
        begun = begun_in(jobs)
        layout, uncalibrated = self._layout_for_a_run(device, begun)
        check_bits = device.bits_by_position and (begun is None or CHECKS_BITS in begun.experiment)
        controls = self.controls_for(plan, device, begun)
        experiment = self._chip_experiment(plan, controls, layout, uncalibrated, check_bits)
        policy = self._within_limits(device, experiment, shots)
        omissions = list(left_out(experiment.layout, self.patches or ()))
        for omission in omissions:  # before the shots are spent, and not only with the results
            log.warning("%s", omission)
        with open_manifest(jobs, experiment.identity, device.identity) as manifest:
            counts = ChipRunner(experiment, shots, device, manifest, policy).run()
        description, truth = self._describe_chip(experiment), self.chip_truth(experiment)
        truth = truth.of(counts) if truth and plan.pulsed else truth
        acquisition = ChipAcquisition(counts, description, self.simulated, layout, truth, experiment.centres)
        acquisition = warned(acquisition, *omissions, *device.warnings(self))
        return acquisition if self.simulated else attributed(acquisition, manifest.device, device.mock)

    def controls_for(self, plan: Plan, device: Device, begun: Record | None = None) -> Controls:
        """With the lengths of the pulses that the plan needs. An experiment that was begun keeps its own."""
        if not plan.pulsed or device.local:
            return device.controls
        if begun and STATED_LENGTHS in begun.experiment:
            return replace(device.controls, pi_lengths=dict(begun.experiment[STATED_LENGTHS]))
        self.policy().persist(device.connect)
        return replace(device.controls, pi_lengths=self.policy().persist(device.pi_lengths))

    def first_release_warnings(self) -> tuple[str, ...]:
        """About counts that version 0.1.0 began to take on a machine with the gate r."""
        cause = (
            "qlt 0.1.0 began this experiment, with turns by π. If the machine plays one as two pulses, as IQM's"
            " drag_crf_sx does,"
        )
        if self.wait == "padding":
            return (
                Notice(
                    "first_release_timing",
                    f"{cause} and step is the length of one, all times are twice and all rates half those shown",
                ),
            )
        return (
            (Notice("first_release_timing", f"{cause} a qubit beside one prepared in Z- waited a pulse longer"),)
            if len(self.qubits) > 1
            else ()
        )

    def dry_run(self, plan: Plan) -> str:
        """What ``acquire`` would submit into an empty folder."""
        device, shots = self.device(), _shots(plan)
        controls = device.controls
        notes: list[str] = []
        if plan.pulsed and not (controls.pi_lengths or controls.instant_pulses) and self.pulse_length is None:
            controls = replace(controls, instant_pulses=True)
            notes.append(_UNKNOWN_PULSES)
        experiment: Experiment | ChipExperiment
        if self.is_chip():
            layout, uncalibrated = self._offline_layout(device), device.uncalibrated() if device.local else ()
            experiment = self._chip_experiment(plan, controls, layout, uncalibrated, device.bits_by_position)
            notes += left_out(experiment.layout, self.patches or ())
            description = self._describe_chip(experiment)
        else:
            experiment = self._experiment(plan, controls)
            description = self._describe(experiment)
        size = self._within_limits(device, experiment, shots).circuits_per_job
        jobs = sum(ceil(len(stretch) / size) for stretch in experiment.stretches)
        waits = experiment.order[:, 0]
        waiting = experiment.times[waits[waits >= 0] % len(experiment.times)].sum()
        rows = {
            "source": description,
            **({"machine": name} if (name := machine_name(self.machine_identity() or {})) else {}),
            "times (µs)": " ".join(f"{time:g}" for time in experiment.times),
            **({"sequences": ", ".join(plan.sequences)} if plan.pulsed else {}),
            "circuits": f"{len(experiment)}, of which {len(experiment) - (waits >= 0).sum()} calibrate",
            "jobs": f"{jobs} of at most {size} circuits",
            "shots": f"{shots * len(experiment)} in all, {shots} for each circuit",
            "machine time": f"{self.machine_time(shots * waiting, shots * len(experiment), jobs)}, without queueing",
        }
        lines = [f"{name:<14}{value}" for name, value in rows.items()]
        return "\n".join(
            [*lines, *(f"Note: {text}." for text in (*experiment.warnings, *notes)), "Dry run: nothing was submitted."]
        )

    def machine_time(self, waiting: float, executions: int, jobs: int) -> str:
        """The estimate, and how it was made. ``waiting`` is the sum of all shots' waits, in µs."""
        seconds = (waiting + executions * SHOT_OVERHEAD) * 1e-6
        return f"about {duration_text(seconds)} on hardware, estimated at {SHOT_OVERHEAD:g} µs a shot plus its wait"

    def _device_for_a_run(self) -> Device:
        if (device := self.device()).provisional:
            self.policy().persist(device.connect)
        return device

    def _within_limits(self, device: Device, experiment: "Experiment | ChipExperiment", shots: int) -> Policy:
        most = device.most_circuits(shots, float(experiment.times.max()), experiment.most_instructions)
        return replace(self.policy(), circuits_per_job=min(self.circuits_per_job, most or self.circuits_per_job))

    def _experiment(self, plan: Plan, controls: Controls) -> "Experiment":
        from qlt.sources.circuits.builder import Experiment

        return Experiment(self, plan, controls)

    def _layout_for_a_run(self, device: Device, begun: Record | None) -> tuple[Layout | None, Collection[int]]:
        """With the uncalibrated qubits. An experiment that was begun keeps both, whatever was recalibrated since."""
        given = None if self.coupling_map is None else layout_from(self.coupling_map)
        if begun and not device.local and "layout" in begun.experiment:
            return given or Layout.of(**begun.experiment["layout"]), begun.experiment.get(UNCALIBRATED, ())
        persist = self.policy().persist
        persist(device.connect)
        return given or persist(device.layout), persist(device.uncalibrated)

    def _offline_layout(self, device: Device) -> Layout | None:
        if self.coupling_map is not None:
            return layout_from(self.coupling_map)
        layout = device.layout() if device.local or device.provisional else None
        if layout is None and not device.local:
            raise QltError("a dry run asks no server which qubits are coupled: give source.coupling_map")
        return layout

    def _chip_experiment(
        self, plan: Plan, controls: Controls, layout: Layout | None, uncalibrated: Collection[int], check_bits: bool
    ) -> "ChipExperiment":
        """Without a layout, any patch may touch any other, and so none share their circuits."""
        from qlt.sources.circuits.chip_experiment import ChipExperiment

        if self.patches is None:
            raise QltError("this source names no patches: call acquire")
        if layout is None:
            if isinstance(self.patches, str):
                raise QltError("the backend does not say which qubits are coupled: give source.coupling_map")
            qubits = {qubit for patch in self.patches for qubit in patch}
            layout = Layout.of(combinations(qubits, 2), qubits)
        if self.coupling_map is not None:  # The rest of the machine was not asked for.
            uncalibrated = set(uncalibrated) & set(layout.qubits)
        layout = replace(layout, uncalibrated=tuple(sorted(uncalibrated)))
        return ChipExperiment(self, layout, patches_on(layout, self.patches), plan, controls, check_bits)

    def _describe_chip(self, experiment: "ChipExperiment") -> str:
        sharing = f"{len(experiment.patches)} patch(es) in {len(experiment.groups)} group(s) of shared circuits"
        passes = f"; {self.passes} passes" * (self.passes > 1)
        return f"{self.chip_description(len(experiment.layout.qubits))}; {sharing}{passes}"

    def chip_description(self, qubits: int) -> str:
        return f"simulated: circuits on a chip of {qubits} qubits" if self.simulated else self.description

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


def _shots(plan: Plan) -> int:
    if plan.shots is None:
        raise QltError("circuits cannot give exact probabilities: set a number of shots")
    require_integer("shots", plan.shots, 1, MAX_CIRCUIT_SHOTS)
    return int(plan.shots)


def duration_text(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.3g} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
