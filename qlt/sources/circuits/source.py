"""What the sources that run circuits share. A new backend subclasses one of these and gives it a ``Device``."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator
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
from qlt.sources.circuits.jobs.manifest import CHECKS_BITS, UNCALIBRATED, StoredManifest, begun_in, open_manifest
from qlt.sources.circuits.jobs.policy import Policy
from qlt.sources.circuits.machine import Machine, attributed, machine_name, warned
from qlt.sources.circuits.machines.device import Controls, Device
from qlt.sources.circuits.pulse_timing import STATED_LENGTHS

if TYPE_CHECKING:
    from qlt.sources.circuits.builder import Experiment
    from qlt.sources.circuits.campaign import Campaign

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
    """The description says "simulated" if the counts are."""
    simulated: ClassVar[bool] = False

    circuits_per_job: int = 100
    patches: str | list[list[int]] | None = field(default=None, kw_only=True)
    """A whole chip has patches in place of ``qubits``: ``pairs``, ``qubits``, or lists of physical qubits."""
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
        """Return how many qubits are analysed together."""
        if isinstance(self.patches, str):
            return {2 if self.patches == "pairs" else 1}
        return {len(patch) for patch in self.patches or [self.qubits]}

    @abstractmethod
    def device(self) -> Device:
        """Return the backend, not yet contacted."""

    def policy(self) -> Policy:
        return Policy(self.circuits_per_job)

    def truth(self, experiment: "Experiment") -> Truth | None:
        return None

    def chip_truth(self, experiment: "Campaign") -> ChipTruth | None:
        return None

    def machine_identity(self) -> Machine | None:
        """Return the machine that a run would use now, as far as that is known. None for a simulation."""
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
        campaign, taken = self._run(plan, folder)
        (counts,), truth = taken.counts.values(), self.truth(campaign.groups[0])
        truth = truth.at(counts.times) if truth and plan.pulsed else truth
        return Acquisition(counts, taken.description, taken.simulated, truth, taken.centres, taken.machine)

    def acquire_chip(self, plan: Plan, folder: Path) -> ChipAcquisition:
        """Measure the ``patches`` as ``acquire`` measures ``qubits``."""
        if not self.is_chip():
            raise QltError("this source names no patches: call acquire")
        campaign, taken = self._run(plan, folder)
        truth = self.chip_truth(campaign)
        return replace(taken, truth=truth.of(taken.counts) if truth and plan.pulsed else truth)

    def _run(self, plan: Plan, folder: Path) -> tuple["Campaign", ChipAcquisition]:
        """Measure one patch or many, and return their counts by name."""
        from qlt.sources.circuits.jobs.runner import Runner

        device, jobs, shots = self.device(), Path(folder) / "jobs", _shots(plan)
        if device.provisional:
            self.policy().persist(device.connect)
        begun = begun_in(jobs)
        layout, uncalibrated = self._layout_for_a_run(device, begun) if self.is_chip() else (None, ())
        outdated = begun is not None and begun.of_first_release
        controls = device.controls.of_first_release() if outdated else self.controls_for(plan, device, begun)
        check_bits = device.bits_by_position and (begun is None or CHECKS_BITS in begun.experiment)
        campaign = self._campaign(plan, controls, layout, uncalibrated, check_bits)
        policy, warnings = self._within_limits(device, campaign, shots), self._omissions(campaign)
        for omission in warnings:  # before the shots are spent, and not only with the results
            log.warning("%s", omission)
        with open_manifest(jobs, campaign.identity, device.identity) as manifest:
            counts = Runner(campaign, shots, device, manifest, policy).run()
        warnings += device.warnings(self)
        if not (self.simulated or device.local):
            warnings += self._timing_warnings(controls, outdated)
        taken = ChipAcquisition(counts, self._describe(campaign), self.simulated, layout, None, campaign.centres)
        taken = warned(taken, *warnings)
        return campaign, taken if self.simulated else attributed(taken, manifest.device, device.mock)

    def _timing_warnings(self, controls: Controls, outdated: bool) -> Iterator[str]:
        if self.wait != "delay" and self.padded_qubit not in controls.pulse_times:
            yield Notice(
                "unstated_duration",
                f"all times and rates assume that one step of the wait lasts {self.step:g} µs on this machine; if it"
                " does not, they scale with it",
            )
        if outdated and "r" in controls.gates:
            yield from self.first_release_warnings()

    def controls_for(self, plan: Plan, device: Device, begun: StoredManifest | None = None) -> Controls:
        """Return the controls with the lengths of the plan's pulses. An experiment that was begun keeps its own."""
        if not plan.pulsed or device.local:
            return device.controls
        if begun and STATED_LENGTHS in begun.experiment:
            return replace(device.controls, pi_lengths=dict(begun.experiment[STATED_LENGTHS]))
        self.policy().persist(device.connect)
        return replace(device.controls, pi_lengths=self.policy().persist(device.pi_lengths))

    def first_release_warnings(self) -> tuple[str, ...]:
        """Warn about counts that version 0.1.0 began to take on a machine with the gate r."""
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
        """Describe what ``acquire`` would submit into an empty folder."""
        device, shots = self.device(), _shots(plan)
        controls = device.controls
        notes: list[str] = []
        if plan.pulsed and not (controls.pi_lengths or controls.instant_pulses) and self.pulse_length is None:
            controls = replace(controls, instant_pulses=True)
            notes.append(_UNKNOWN_PULSES)
        layout, uncalibrated = self._offline_layout(device) if self.is_chip() else (None, ())
        campaign = self._campaign(plan, controls, layout, uncalibrated, device.bits_by_position)
        notes += self._omissions(campaign)
        size = self._within_limits(device, campaign, shots).circuits_per_job
        jobs = sum(ceil(len(stretch) / size) for stretch in campaign.stretches)
        waits = campaign.order[:, 0]
        waiting = campaign.times[waits[waits >= 0] % len(campaign.times)].sum()
        rows = {
            "source": self._describe(campaign),
            **({"machine": name} if (name := machine_name(self.machine_identity() or {})) else {}),
            "times (µs)": " ".join(f"{time:g}" for time in campaign.times),
            **({"sequences": ", ".join(plan.sequences)} if plan.pulsed else {}),
            "circuits": f"{len(campaign)}, of which {len(campaign) - (waits >= 0).sum()} calibrate",
            "jobs": f"{jobs} of at most {size} circuits",
            "shots": f"{shots * len(campaign)} in all, {shots} for each circuit",
            "machine time": f"{self.machine_time(shots * waiting, shots * len(campaign), jobs)}, without queueing",
        }
        lines = [f"{name:<14}{value}" for name, value in rows.items()]
        return "\n".join(
            [*lines, *(f"Note: {text}." for text in (*campaign.warnings, *notes)), "Dry run: nothing was submitted."]
        )

    def machine_time(self, waiting: float, executions: int, jobs: int) -> str:
        """Estimate the machine's time, and say how. ``waiting`` is the sum of all shots' waits, in µs."""
        seconds = (waiting + executions * SHOT_OVERHEAD) * 1e-6
        return f"about {duration_text(seconds)} on hardware, estimated at {SHOT_OVERHEAD:g} µs a shot plus its wait"

    def _within_limits(self, device: Device, campaign: "Campaign", shots: int) -> Policy:
        most = device.most_circuits(shots, float(campaign.times.max()), campaign.most_instructions)
        return replace(self.policy(), circuits_per_job=min(self.circuits_per_job, most or self.circuits_per_job))

    def _layout_for_a_run(self, device: Device, begun: StoredManifest | None) -> tuple[Layout | None, Collection[int]]:
        """Return the layout and the uncalibrated qubits.

        An experiment that was begun keeps both, whatever was recalibrated.
        """
        given = None if self.coupling_map is None else layout_from(self.coupling_map)
        if begun and not device.local and "layout" in begun.experiment:
            return given or Layout.of(**begun.experiment["layout"]), begun.experiment.get(UNCALIBRATED, ())
        persist = self.policy().persist
        persist(device.connect)
        return given or persist(device.layout), persist(device.uncalibrated)

    def _offline_layout(self, device: Device) -> tuple[Layout | None, Collection[int]]:
        uncalibrated = device.uncalibrated() if device.local else ()
        if self.coupling_map is not None:
            return layout_from(self.coupling_map), uncalibrated
        layout = device.layout() if device.local or device.provisional else None
        if layout is None and not device.local:
            raise QltError("a dry run asks no server which qubits are coupled: give source.coupling_map")
        return layout, uncalibrated

    def _campaign(
        self, plan: Plan, controls: Controls, layout: Layout | None, uncalibrated: Collection[int], check_bits: bool
    ) -> "Campaign":
        """Without a layout, any patch may touch any other, and so none share their circuits."""
        from qlt.sources.circuits.campaign import Campaign

        if self.patches is None:
            return Campaign(self, plan, controls)
        if layout is None:
            if isinstance(self.patches, str):
                raise QltError("the backend does not say which qubits are coupled: give source.coupling_map")
            qubits = {qubit for patch in self.patches for qubit in patch}
            layout = Layout.of(combinations(qubits, 2), qubits)
        if self.coupling_map is not None:  # The rest of the machine was not asked for.
            uncalibrated = set(uncalibrated) & set(layout.qubits)
        layout = replace(layout, uncalibrated=tuple(sorted(uncalibrated)))
        return Campaign(self, plan, controls, layout, patches_on(layout, self.patches), check_bits)

    def _omissions(self, campaign: "Campaign") -> list[str]:
        return list(left_out(campaign.layout, self.patches or ())) if campaign.layout else []

    def _describe(self, campaign: "Campaign") -> str:
        passes = f"; {self.passes} passes" * (self.passes > 1)
        if campaign.layout is None:
            wait = campaign.groups[0].design.describe_wait()
            return f"{self.description}; physical qubits {self.qubits}; the wait is {wait}{passes}"
        sharing = f"{len(campaign.patches)} patch(es) in {len(campaign.groups)} group(s) of shared circuits"
        return f"{self.chip_description(len(campaign.layout.qubits))}; {sharing}{passes}"

    def chip_description(self, qubits: int) -> str:
        return f"simulated: circuits on a chip of {qubits} qubits" if self.simulated else self.description


@dataclass(frozen=True)
class RemoteSource(CircuitSource):
    """A remote source is a machine behind a server, whose jobs cost money and outlive the process."""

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
