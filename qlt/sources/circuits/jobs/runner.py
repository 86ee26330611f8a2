"""The one job runner. Whatever stops it, the next run fetches what was submitted and submits only the rest."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from datetime import UTC, datetime
from functools import partial
from math import isclose
from threading import Thread
from typing import TYPE_CHECKING, Any

import numpy as np

from qlt.arrays import Array
from qlt.atomic import WriteError
from qlt.counts.table import Counts
from qlt.errors import QltError
from qlt.progress import progress_bar
from qlt.seeds import random_stream
from qlt.sources.circuits.jobs.files import file_of
from qlt.sources.circuits.jobs.manifest import Manifest, State, Submission
from qlt.sources.circuits.jobs.outcome import calibration_sets, counts_of, nothing_measured, report_unknown
from qlt.sources.circuits.jobs.policy import Answer, Policy
from qlt.sources.circuits.machine import machine_name
from qlt.sources.circuits.machines.device import (
    Batch,
    BusyError,
    Device,
    JobFailedError,
    JobLostError,
    RefusedError,
    UnclearError,
)
from qlt.sources.circuits.pulse_timing import STATED_LENGTHS

if TYPE_CHECKING:
    from qlt.sources.circuits.campaign import Campaign

log = logging.getLogger(__name__)

GRACE = 5.0
"""Seconds for which Ctrl-C waits for the id of a job that is being sent."""
RESUME = "Run the same command again, with the same output_dir, to go on: what was submitted is kept"


class Runner:
    """A runner sends a campaign's circuits as jobs, and records each step so that a later run can resume."""

    def __init__(self, campaign: "Campaign", shots: int, device: Device, manifest: Manifest, policy: Policy):
        self.campaign, self.shots, self.device = campaign, shots, device
        self.manifest, self.policy = manifest, policy
        self._results: dict[int, Array] = {}
        """Each finished job's result stands under the position of its first circuit."""
        self._troubled: list[Submission] = []
        self._inherited = {job.id for job in manifest.jobs}
        self._unsent: deque[range] = deque()
        self._connected = False
        self._announced: set[str] = set()
        self._timed_for: set[str | None] = set()
        """The calibration sets whose pulses have been found to last as long as the circuits assume."""

    def run(self) -> dict[str, Counts]:
        """Measure whatever the manifest lacks, and return the counts of each patch under its name."""
        try:
            self._reload_counts()
            self._find_tagged_jobs()
            self._settle_lost_jobs()
            self._measure()
        except KeyboardInterrupt:
            log.warning("Interrupted. %s in %s", self.policy.reword(RESUME), self.manifest.folder)
            raise
        except WriteError as error:
            error.add_note(f"{self.policy.reword(RESUME)} in {self.manifest.folder}")
            raise
        except (BusyError, RefusedError) as error:
            raise QltError(f"{error}. {RESUME}" if self.manifest.jobs else str(error)) from None
        self._require_no_trouble()
        counts = counts_of(self.campaign, self.manifest, self._results, self.device.local)
        if not (self._connected or self.device.local):
            times = [job.timestamp for job in self.manifest.having(State.DONE)]
            log.warning("%s", self.policy.reword(nothing_measured(machine_name(self.manifest.device), times)))
        return counts

    def _reload_counts(self) -> None:
        for job in self.manifest.having(State.DONE):
            if (result := file_of(self.campaign, job).read(self.manifest.folder / str(job.counts))) is not None:
                self._results[job.first] = result
            elif self.device.local:
                self.manifest.jobs.remove(job)
            else:
                job.state = State.SUBMITTED

    def _find_tagged_jobs(self) -> None:
        """Look for unconfirmed jobs by their tags.

        One that the user has decided to skip, or has named, is not given up for never having arrived.
        """
        for job in self.manifest.having(State.UNCONFIRMED):
            if job.tag and self._found(job) is False and self.policy.lost_job is None:
                self._forget(job)

    def _found(self, job: Submission) -> bool | None:
        """Tell whether the server lists the job's tag, or None if it cannot tell. A job may take a while to show."""
        try:
            for pause in (0.0, *self.policy.pauses()):
                time.sleep(pause)
                if job_id := self._ask(self.device.find, job.tag):
                    log.warning("The answer to a submission was lost, but its job was found by its tag: %s", job_id)
                    self._confirm(job, job_id)
                    return True
        except (BusyError, RefusedError, JobLostError) as error:
            job.reason = f"it cannot be looked for now: {error}"
            return None
        return False

    def _forget(self, job: Submission) -> None:
        """Forget a submission that made no job."""
        self.manifest.jobs = [other for other in self.manifest.jobs if other is not job]
        self.manifest.save()

    def _settle_lost_jobs(self) -> None:
        """Apply the user's decision to earlier runs' jobs only, so that one decision never pays for two repeats."""
        decision = self.policy.lost_job
        if decision == "resubmit":
            for job in self.manifest.having(State.UNCONFIRMED, State.LOST):
                job.state = State.ABANDONED
        elif decision != "skip":
            for job in self.manifest.having(State.LOST):
                job.state = State.SUBMITTED
            if decision is not None and all(job.id != decision for job in self.manifest.jobs):
                self._adopt(decision)

    def _adopt(self, job_id: str) -> None:
        unconfirmed = self.manifest.having(State.UNCONFIRMED)
        if not unconfirmed:
            raise QltError(f"lost_job is {job_id!r}, but no submission in {self.manifest.folder} lacks its id")
        names = self._ask(self.device.circuit_names, job_id)
        for job in unconfirmed:
            if names == [self.campaign.name(position) for position in job.positions]:
                self._confirm(job, job_id)
                return
        raise QltError(f"job {job_id} holds other circuits than the submission whose fate is unknown")

    def _missing(self) -> Iterator[range]:
        """Return the circuits that no job holds, cut into jobs that each lie within one stretch of the experiment."""
        unsent = np.ones(len(self.campaign), dtype=int)
        for job in self.manifest.having(State.UNCONFIRMED, State.SUBMITTED, State.DONE, State.LOST):
            unsent[job.first : job.first + job.circuits] = 0
        size = self.policy.circuits_per_job
        for stretch in self.campaign.stretches:
            edges = stretch.start + np.flatnonzero(np.diff(unsent[stretch], prepend=0, append=0))
            for start, stop in edges.reshape(-1, 2).tolist():
                yield from (range(first, min(first + size, stop)) for first in range(start, stop, size))

    def _measure(self) -> None:
        """Fetch before submitting, and submit nothing more once a job has gone wrong."""
        self._unsent, idle_rounds = deque(self._missing()), 0
        with progress_bar("measuring circuits", len(self.campaign)) as bar:
            bar.dynamic_miniters = False  # Redraw while the count stands still, too.
            while True:
                arrived = [self._collect(job) for job in self.manifest.having(State.SUBMITTED)]
                waiting = arrived.count(False)
                bar.set_postfix_str(f"{waiting} job(s) waiting" if waiting else "", refresh=False)
                bar.update(sum(job.circuits for job in self.manifest.having(State.DONE)) - bar.n)
                if self._unsent and not self._troubled and waiting < self.policy.queued_jobs:
                    self._submit_several(1 if self.device.local else self.policy.queued_jobs - waiting)
                elif waiting:
                    idle_rounds = 0 if any(arrived) else min(idle_rounds + 1, 40)
                    time.sleep(self.policy.pause * (1 + idle_rounds / 2))
                else:
                    return

    def _submit_several(self, most: int) -> None:
        for _ in range(min(most, len(self._unsent))):
            positions = self._unsent.popleft()
            circuits = [self.campaign.circuit(position) for position in positions]
            seed = int(random_stream(self.campaign.plan.seed, "job", positions.start).integers(2**31))
            tag = self._ask(self.device.new_tag)
            request = self._ask(self.device.prepare, Batch(circuits, self.shots, seed, tag))
            if self.device.local:
                self.manifest.jobs.append(Submission(positions.start, len(positions), State.SUBMITTED))
                self.manifest.jobs[-1].id = self.device.submit(request)
            else:
                self._require_same_pulses()
                self._ask(self._send, positions, request, tag)
        if not self._unsent:
            self.device.all_submitted()

    def _require_same_pulses(self) -> None:
        """Pulses that a recalibration has lengthened or shortened would change every pulsed wait."""
        assumed = self.manifest.experiment.get(STATED_LENGTHS)
        if not assumed or self.device.calibration_set in self._timed_for:
            return
        lengths = self._ask(self.device.pi_lengths)
        for qubit, length in assumed:
            if not isclose(now := lengths.get(qubit, length), length, rel_tol=1e-6):
                raise QltError(
                    f"a π pulse on qubit {qubit} now lasts {now:g} µs, and this experiment's circuits were timed for"
                    f" {length:g} µs. The jobs so far are kept in {self.manifest.folder}; measure anew in another"
                    " output_dir"
                )
        self._timed_for.add(self.device.calibration_set)

    def _send(self, positions: range, request: Any, tag: str | None) -> None:
        now = datetime.now(UTC).isoformat(timespec="milliseconds")
        job = Submission(
            positions.start, len(positions), State.UNCONFIRMED, None, self.device.calibration_set, now, tag=tag
        )
        answer: Future[str] = Future()
        try:
            self.manifest.jobs.append(job)
            self.manifest.save()
            # In a thread, which Ctrl-C does not reach: a request that is cut off would leave the job's fate unknown.
            Thread(target=_fulfil, args=(answer, partial(self.device.submit, request)), daemon=True).start()
            wait([answer])
            self._record(job, answer)
        except KeyboardInterrupt:
            if answer.cancel() or wait([answer], GRACE).done:
                self._record(job, answer)
            raise
        error = answer.exception()
        if isinstance(error, BusyError | RefusedError):
            raise error
        if error is None or (found := self._found(job) if tag else None):
            return
        if found is None:
            raise QltError(report_unknown([job], self.campaign))
        self._forget(job)
        raise BusyError(f"a submission made no job: {error}")

    def _record(self, job: Submission, answer: Future[str]) -> None:
        if answer.cancelled() or isinstance(answer.exception(), BusyError | RefusedError):
            self._forget(job)
        elif answer.exception() is None:
            self._confirm(job, answer.result())
        else:
            job.reason = str(answer.exception()) or type(answer.exception()).__name__
            self.manifest.save()

    def _confirm(self, job: Submission, job_id: str) -> None:
        job.id, job.state, job.reason = job_id, State.SUBMITTED, None
        try:
            self.manifest.save()
        except OSError:
            advice = self.policy.reword("run again with source.lost_job=<its id>")
            log.warning("Job %s was submitted but cannot be recorded: %s", job_id, advice)
            raise
        self._announce_recalibration()

    def _collect(self, job: Submission) -> bool:
        """Fetch a job's counts if it is done, and tell whether it has ended."""
        try:
            if not self._ask(self.device.finished, job.id):
                return False
            self._fetch(job)
        except (JobFailedError, JobLostError, UnclearError) as error:
            job.state, job.reason = State.FAILED if isinstance(error, JobFailedError) else State.LOST, str(error)
            log.warning("Job %s gave no counts: %s", job.id, error)
            decision = self.policy.lost_job if job.state == State.LOST and job.id in self._inherited else None
            if decision == "resubmit":
                job.state = State.ABANDONED
                self._unsent = deque(self._missing())
            elif decision != "skip":
                self._troubled.append(job)
            self.manifest.save()
        return True

    def _fetch(self, job: Submission) -> None:
        file = file_of(self.campaign, job)
        rows: Any = self._ask(file.download, self.device)
        if len(rows) != job.circuits:
            raise JobLostError(f"it holds {job.circuits} circuits, but results came for {len(rows)}")
        if moment := self.device.executed_at(str(job.id)):
            job.executed_at = moment.replace(tzinfo=moment.tzinfo or UTC).isoformat()
        self._results[job.first] = file.write(self.manifest.folder / file.name, rows)
        job.counts, job.state, job.reason = file.name, State.DONE, None
        self.manifest.save()
        if after := self._ask(self.device.calibration_set_after, job.id):
            job.calibration_set_after = after
            if content := self.device.calibration(after):
                self.manifest.store_calibration(after, content)
            self.manifest.save()
            self._announce_recalibration()

    def _ask(self, request: Callable[..., Answer], *arguments: Any) -> Answer:
        if not self._connected:
            self.policy.persist(self.device.connect)
            self.manifest.require_device(self.device.identity)
            self._connected = True
        return self.policy.persist(partial(request, *arguments))

    def _require_no_trouble(self) -> None:
        if failed := [job for job in self._troubled if job.state == State.FAILED]:
            others = f" (and {len(failed) - 1} more)" if len(failed) > 1 else ""
            raise QltError(
                f"job {failed[0].id}{others} failed: {failed[0].reason}. {RESUME}, and a failed job is submitted again"
            )
        if (unknown := self.manifest.having(State.UNCONFIRMED, State.LOST)) and (
            self.policy.lost_job != "skip" or self._troubled
        ):
            raise QltError(report_unknown(unknown, self.campaign))

    def _announce_recalibration(self) -> None:
        sets = calibration_sets(self.manifest)
        if len(sets) > max(len(self._announced), 1):
            log.warning("The calibration set changed in mid-run: %s", ", then ".join(sets))
        self._announced.update(sets)


def _fulfil(answer: Future[Answer], request: Callable[[], Answer]) -> None:
    if answer.set_running_or_notify_cancel():
        try:
            answer.set_result(request())
        except BaseException as error:
            answer.set_exception(error)
