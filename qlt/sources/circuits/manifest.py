"""The record of an experiment's jobs, from which an interrupted run goes on."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from qlt.arrays import Array
from qlt.atomic import write_text
from qlt.counts.settings import outcome_labels
from qlt.errors import QltError, require_integer
from qlt.sources.circuits.results import Label

FORMAT = 1


class State(StrEnum):
    UNCONFIRMED = "unconfirmed"
    """Recorded before the job is sent, so that a run that dies while sending leaves a trace."""
    SUBMITTED = "submitted"
    DONE = "done"
    FAILED = "failed"
    """Ended without counts; the next run submits its circuits again."""
    LOST = "lost"
    """Accepted by the server, which now gives no counts for it."""
    ABANDONED = "abandoned"
    """Unconfirmed or lost, and the user chose to submit its circuits again."""


@dataclass
class Job:
    first: int
    """The position of its first circuit in the experiment."""
    circuits: int
    state: State
    id: str | None = None
    calibration_set: str | None = None
    submitted_at: str | None = None
    """UTC."""
    calibration_set_after: str | None = None
    counts: str | None = None
    """The name of the file that holds them."""
    reason: str | None = None

    @property
    def positions(self) -> range:
        return range(self.first, self.first + self.circuits)


class Manifest:
    """``manifest.json``, and one file of counts for each finished job."""

    def __init__(self, folder: Path, experiment: Mapping[str, Any], device: Mapping[str, Any]) -> None:
        self.folder, self.path = folder, folder / "manifest.json"
        self.experiment, self.device = json.loads(json.dumps([experiment, device]))
        self.jobs: list[Job] = []
        if self.path.exists():
            self._load()
        elif any(folder.glob("counts-*.json")):
            raise QltError(f"{folder} holds counts but no manifest.json: restore it, or use another folder")

    def having(self, *states: State) -> list[Job]:
        return [job for job in self.jobs if job.state in states]

    def save(self) -> None:
        head = json.dumps({"format": FORMAT, "experiment": self.experiment, "device": self.device}, indent=1)
        jobs = ",\n  ".join(json.dumps(vars(job)) for job in self.jobs)
        write_text(self.path, f'{head[:-2]},\n "jobs": [\n  {jobs}\n ]\n}}\n')

    def store_counts(self, job: Job, labels: Sequence[Label], rows: Array) -> None:
        """The file names its own circuits, so it can be read without the manifest."""
        job.counts, job.state, job.reason = f"counts-{job.first:07d}.json", State.DONE, None
        stored = {"format": FORMAT, "id": job.id, "outcomes": outcome_labels(len(labels[0].basis))}
        write_text(self.folder / job.counts, json.dumps({**stored, "circuits": labels, "counts": rows.tolist()}))
        self.save()

    def load_counts(self, job: Job, outcomes: int) -> Array | None:
        """(circuits, d), or None if the file is missing or damaged."""
        try:
            stored = json.loads((self.folder / str(job.counts)).read_bytes())
            rows = np.array(stored["counts"], dtype=np.int64)
            return rows if stored["id"] == job.id and rows.shape == (job.circuits, outcomes) else None
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return None

    def _load(self) -> None:
        try:
            stored = json.loads(self.path.read_bytes())
            if stored["format"] != FORMAT:
                raise ValueError(f"its format is {stored['format']!r}, and this version of qlt reads {FORMAT}")
            jobs = [_parse_job(entry) for entry in stored["jobs"]]
            experiment, device = dict(stored["experiment"]), dict(stored["device"])
        except (ValueError, KeyError, TypeError) as error:
            raise QltError(f"{self.path} cannot be read ({error}): restore it, or use another folder") from None
        if all(job.state == State.FAILED for job in jobs):
            # Nothing was measured and nothing is under way, so a corrected experiment may take the folder.
            self.jobs = jobs if experiment == self.experiment else []
            return
        known = {key: value for key, value in self.device.items() if value is not None}
        device = known | {key: value for key, value in device.items() if value is not None}
        self._require_same(experiment | device, self.experiment | known)
        self.jobs, self.device = jobs, device

    def _require_same(self, stored: Mapping[str, Any], asked: Mapping[str, Any]) -> None:
        changed = [key for key in asked if stored.get(key) != asked[key]]
        # The order follows from the other entries, and means nothing to a reader.
        changes = [f"{key} was {stored.get(key)}, and is now {asked[key]}" for key in changed if key != "order"]
        if changed:
            raise QltError(
                f"{self.folder} holds a different experiment ({'; '.join(changes) or 'its order of circuits differs'})."
                " Nothing was changed. Give the same settings to go on with it, or use another output_dir"
            )


def _parse_job(entry: Mapping[str, Any]) -> Job:
    job = Job(**{**entry, "state": State(entry["state"])})
    require_integer("a job's first circuit", job.first, 0)
    require_integer("a job's number of circuits", job.circuits, 1)
    return job


@contextmanager
def open_manifest(folder: Path, experiment: Mapping[str, Any], device: Mapping[str, Any]) -> Iterator[Manifest]:
    """Hold the folder, so that two runs cannot both submit the same circuits. The lock dies with its process."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / ".lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise QltError(f"another run is measuring into {folder}: wait for it, or use another output_dir") from None
    try:
        yield Manifest(folder, experiment, device)
    finally:
        lock.release()
