"""What a run's jobs come to: the counts, and what the user must be told about them."""

from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from qlt.arrays import Array
from qlt.counts.table import Counts
from qlt.notices import Notice
from qlt.sources.circuits.jobs.manifest import Job, Manifest, State
from qlt.sources.circuits.jobs.results import tabulate

if TYPE_CHECKING:
    from qlt.sources.circuits.builder import Experiment
    from qlt.sources.circuits.chip_experiment import ChipExperiment


def counts_of(experiment: "Experiment", manifest: Manifest, rows: Array, local: bool) -> Counts:
    jobs = [(name, job.timestamp, job.positions) for name, job in job_names(manifest, local)]
    labels = [experiment.label(position) for position in range(len(experiment))]
    return tabulate(
        labels, rows, warnings_of(experiment, manifest), jobs, experiment.pulse_length(experiment.patches[0])
    )


def job_names(manifest: Manifest, local: bool) -> list[tuple[str, Job]]:
    """A simulated job is named by its place and has no timestamp, so that a seeded run repeats to the byte."""
    done = enumerate(manifest.having(State.DONE), 1)
    return [(f"job-{number}" if local else str(job.id), job) for number, job in done]


def warnings_of(experiment: "Experiment | ChipExperiment", manifest: Manifest) -> tuple[str, ...]:
    return (*experiment.warnings, *_warnings(len(experiment), manifest))


def calibration_sets(manifest: Manifest) -> list[str]:
    jobs = manifest.having(State.SUBMITTED, State.DONE)
    used = (name for job in jobs for name in (job.calibration_set, job.calibration_set_after))
    return list(dict.fromkeys(name for name in used if name is not None))


def nothing_measured(machine: str | None, timestamps: Iterable[float | None]) -> str:
    """For a run that serves stored counts. Its server may be another by now, behind the same name."""
    last = max(filter(None, timestamps), default=None)
    when = f" up to {datetime.fromtimestamp(last, UTC):%Y-%m-%d %H:%M} UTC" if last else " earlier"
    where = f" on {machine}" if machine else ""
    return f"Nothing was measured now: these counts were taken{where}{when}. To measure anew, use another output_dir"


def report_unknown(jobs: list[Job], experiment: "Experiment | ChipExperiment") -> str:
    facts = [
        f"{'job ' + job.id if job.id else 'a submission'} of {job.circuits} circuits, sent at {job.submitted_at}"
        f"{f' with the tag {job.tag}' if job.tag else ''}"
        f" and starting with {experiment.name(job.first)} ({job.reason or 'the run ended before the answer'})"
        for job in jobs
    ]
    return (
        f"the fate of {', and of '.join(facts)} is unknown. It may have been run and paid for, so it is not"
        " repeated. Look for it among your jobs on the server. Then run again with the same output_dir and"
        " source.lost_job=<its id> to fetch it, source.lost_job=resubmit to measure its circuits again, or"
        " source.lost_job=skip to analyse without them"
    )


def _warnings(circuits: int, manifest: Manifest) -> Iterator[str]:
    if len(sets := calibration_sets(manifest)) > 1:
        yield (
            Notice(
                "recalibration",
                f"the calibration set changed in mid-run ({', then '.join(sets)}): the counts mix different states of"
                " the device, which can look like extra noise or memory",
            )
        )
    if skipped := sum(job.circuits for job in manifest.having(State.UNCONFIRMED, State.LOST)):
        yield Notice("lost_jobs", f"{skipped} of {circuits} circuits are missing, because their job's fate is unknown")
