"""What a run's jobs come to: the counts, and what the user must be told about them."""

from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from typing import TYPE_CHECKING

import numpy as np

from qlt.arrays import Array
from qlt.counts.jobs import Job
from qlt.counts.patches import patch_name
from qlt.counts.table import Counts
from qlt.errors import QltError
from qlt.notices import Notice
from qlt.sources.circuits.bit_order import BitOrder, mirrored
from qlt.sources.circuits.jobs.manifest import Manifest, State, Submission

if TYPE_CHECKING:
    from qlt.sources.circuits.campaign import Campaign


def counts_of(campaign: "Campaign", manifest: Manifest, results: dict[int, Array], local: bool) -> dict[str, Counts]:
    """Add up each patch's counts from the jobs' ``results``, which are released one by one.

    A simulated job is named by its place and has no timestamp, so that a seeded run repeats to the byte.
    """
    bit_order = _bit_order(campaign, results)
    shares: dict[tuple[int, ...], list[Job]] = {patch: [] for patch in campaign.patches}
    for number, job in enumerate(manifest.having(State.DONE), 1):
        if (group := campaign.locate(job.first)[0]) is not campaign.probe:
            name, rows = f"job-{number}" if local else str(job.id), results.pop(job.first)
            settings, rows = campaign.order[job.positions], mirrored(rows) if bit_order.reversed else rows
            for index, patch in enumerate(group.patches):
                shares[patch].append(Job(name, job.timestamp, settings, rows[:, index]))
    if not any(shares.values()):
        raise QltError("every job is lost, so skipping them leaves nothing: run again with source.lost_job=resubmit")
    warnings = (*bit_order.warnings(), *campaign.warnings, *_warnings(len(campaign), manifest))
    lengths = {patch: group.pulse_length(patch) for group in campaign.groups for patch in group.patches}
    return {
        patch_name(patch): Counts.from_waits(campaign.groups[0].waits, jobs, "us", warnings, lengths[patch])
        for patch, jobs in shares.items()
        if jobs
    }


def _bit_order(campaign: "Campaign", results: dict[int, Array]) -> BitOrder:
    """Read the order of the bits from the probe's jobs. If one of those was skipped, the order is taken on trust."""
    probe = campaign.probe
    parts = [results[first] for first in sorted(results) if campaign.locate(first)[0] is probe]
    return probe.read(np.concatenate(parts)) if probe and sum(map(len, parts)) == len(probe) else BitOrder(False)


def calibration_sets(manifest: Manifest) -> list[str]:
    jobs = manifest.having(State.SUBMITTED, State.DONE)
    used = (name for job in jobs for name in (job.calibration_set, job.calibration_set_after))
    return list(dict.fromkeys(name for name in used if name is not None))


def nothing_measured(machine: str | None, timestamps: Iterable[float | None]) -> str:
    """Describe a run that serves stored counts. Its server may be another by now, behind the same name."""
    last = max(filter(None, timestamps), default=None)
    when = f" up to {datetime.fromtimestamp(last, UTC):%Y-%m-%d %H:%M} UTC" if last else " earlier"
    where = f" on {machine}" if machine else ""
    return f"Nothing was measured now: these counts were taken{where}{when}. To measure anew, use another output_dir"


def report_unknown(jobs: list[Submission], campaign: "Campaign") -> str:
    facts = [
        f"{'job ' + job.id if job.id else 'a submission'} of {job.circuits} circuits, sent at {job.submitted_at}"
        f"{f' with the tag {job.tag}' if job.tag else ''}"
        f" and starting with {campaign.name(job.first)} ({job.reason or 'the run ended before the answer'})"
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
