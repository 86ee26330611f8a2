"""The record of an experiment's jobs, from which an interrupted run goes on."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from pathlib import Path
from typing import Any

from qlt.atomic import write_text
from qlt.errors import QltError, require_integer
from qlt.locks import hold
from qlt.sources.circuits.machine import REP_DELAY, combined

FORMAT = 1
TIMING = 2
"""This entry names the circuits' timing. A manifest without it is from version 0.1.0, which played π as one gate."""
UNCALIBRATED, CHECKS_BITS = "uncalibrated", "checks_bit_order"
"""Entries of a chip's experiment, which it keeps from its first job on."""


class State(StrEnum):
    UNCONFIRMED = "unconfirmed"
    """A job is recorded so before it is sent, so that a run that dies while sending leaves a trace."""
    SUBMITTED = "submitted"
    DONE = "done"
    FAILED = "failed"
    """The job ended without counts, and the next run submits its circuits again."""
    LOST = "lost"
    """The server accepted the job, and now gives no counts for it."""
    ABANDONED = "abandoned"
    """The job was unconfirmed or lost, and the user chose to submit its circuits again."""


@dataclass
class Submission:
    first: int
    """The position of its first circuit in the experiment."""
    circuits: int
    state: State
    id: str | None = None
    calibration_set: str | None = None
    submitted_at: str | None = None
    """The time of submission is in UTC."""
    calibration_set_after: str | None = None
    counts: str | None = None
    """The counts are in the file of this name."""
    reason: str | None = None
    executed_at: str | None = None
    """When it began to run, if the server tells."""
    tag: str | None = None
    """By this tag the server can find the job without its id."""

    @property
    def timestamp(self) -> float | None:
        moment = self.executed_at or self.submitted_at
        return None if moment is None else datetime.fromisoformat(moment).timestamp()

    @property
    def positions(self) -> range:
        return range(self.first, self.first + self.circuits)


class Manifest:
    """A manifest keeps ``manifest.json``, and one file of counts for each finished job."""

    def __init__(self, folder: Path, experiment: Mapping[str, Any], device: Mapping[str, Any]) -> None:
        self.folder, self.path = folder, folder / "manifest.json"
        self.experiment, self.device = json.loads(json.dumps([experiment, device]))
        self.jobs: list[Submission] = []
        self.timing = TIMING
        if self.path.exists():
            self._load()
        elif any(folder.glob("counts-*")):
            raise QltError(f"{folder} holds counts but no manifest.json: restore it, or use another folder")

    def having(self, *states: State) -> list[Submission]:
        return [job for job in self.jobs if job.state in states]

    def save(self) -> None:
        entries = {"format": FORMAT, "timing": self.timing, "experiment": self.experiment, "device": self.device}
        head = json.dumps(entries, indent=1)
        jobs = ",\n  ".join(json.dumps(vars(job)) for job in self.jobs)
        write_text(self.path, f'{head[:-2]},\n "jobs": [\n  {jobs}\n ]\n}}\n')

    def store_calibration(self, name: str, content: Mapping[str, Any]) -> None:
        path = self.folder / f"calibration-{re.sub('[^0-9A-Za-z+-]', '', name)}.json"
        if not path.exists():
            write_text(path, json.dumps(content, default=str))

    def require_device(self, device: Mapping[str, Any]) -> None:
        """Take in what the device knows of itself, unless the jobs so far are another's."""
        device = json.loads(json.dumps(device))
        if _in_use(self.jobs):
            self._require_same(*_known_to_both(self.device, device))
        self.device = dict(combined(self.device, device))

    def _load(self) -> None:
        stored = _read(self.path)
        if not _in_use(stored.jobs):
            # A corrected experiment may take the folder.
            self.jobs = [] if _changed(stored.experiment, self.experiment) else stored.jobs
            return
        was, now = _known_to_both(stored.device, self.device)
        self._require_same(stored.experiment | was, self.experiment | now)
        self.jobs, self.timing, self.device = stored.jobs, stored.timing, dict(combined(self.device, stored.device))

    def _require_same(self, stored: Mapping[str, Any], asked: Mapping[str, Any]) -> None:
        changed = _changed(stored, asked)
        # The order follows from the other entries, and means nothing to a reader.
        changes = [
            f"{key} was {stored.get(key, 'not set')}, and is now {asked.get(key, 'not set')}"
            for key in changed
            if key != "order"
        ]
        if changed:
            raise QltError(
                f"{self.folder} holds a different experiment ({'; '.join(changes) or 'its order of circuits differs'})."
                " Nothing was changed. Give the same settings to go on with it, or use another output_dir"
            )


@dataclass(frozen=True)
class StoredManifest:
    """This is what a stored manifest says."""

    experiment: dict[str, Any]
    device: dict[str, Any]
    timing: int
    jobs: list[Submission]

    @property
    def of_first_release(self) -> bool:
        return self.timing < TIMING


def begun_in(folder: Path) -> StoredManifest | None:
    """Return the experiment that has jobs in ``folder``, if one has."""
    path = folder / "manifest.json"
    return record if path.exists() and _in_use((record := _read(path)).jobs) else None


def _read(path: Path) -> StoredManifest:
    try:
        stored = json.loads(path.read_bytes())
        if stored["format"] != FORMAT:
            raise ValueError(f"its format is {stored['format']!r}, and this version of qlt reads {FORMAT}")
        jobs = [_parse_job(entry) for entry in stored["jobs"]]
        return StoredManifest(dict(stored["experiment"]), dict(stored["device"]), int(stored.get("timing", 1)), jobs)
    except (ValueError, KeyError, TypeError) as error:
        raise QltError(f"{path} cannot be read ({error}): restore it, or use another folder") from None


def _in_use(jobs: list[Submission]) -> bool:
    """Tell whether anything was measured, or may be under way."""
    return any(job.state not in (State.FAILED, State.ABANDONED) for job in jobs)


def _known_to_both(*devices: Mapping[str, Any]) -> list[dict[str, Any]]:
    return [{key: value for key, value in each.items() if not _is_unknown(key, *devices)} for each in devices]


def _changed(stored: Mapping[str, Any], asked: Mapping[str, Any]) -> list[str]:
    """An entry that one side lacks came with a later version, and changes nothing while it is switched off."""
    shared = stored.keys() & asked.keys()
    both = {**asked, **stored}
    return [key for key in both if (stored[key] != asked[key] if key in shared else not _is_off(both[key]))]


def _is_off(value: Any) -> bool:
    if isinstance(value, list | dict):
        return all(map(_is_off, value.values() if isinstance(value, dict) else value))
    return not value


def _is_unknown(key: str, *devices: Mapping[str, Any]) -> bool:
    """Tell whether one side could not tell this about its machine. A name that was not known may have been left out."""
    values = [device[key] for device in devices if key in device]
    return None in values or (len(values) < len(devices) and (isinstance(values[0], str) or key == REP_DELAY))


def _parse_job(entry: Mapping[str, Any]) -> Submission:
    job = Submission(**{**entry, "state": State(entry["state"])})
    require_integer("a job's first circuit", job.first, 0)
    require_integer("a job's number of circuits", job.circuits, 1)
    _ = job.timestamp  # which checks the dates
    return job


@contextmanager
def open_manifest(folder: Path, experiment: Mapping[str, Any], device: Mapping[str, Any]) -> Iterator[Manifest]:
    """Hold the folder, so that two runs cannot both submit the same circuits."""
    with hold(folder, f"another run is measuring into {folder}: wait for it, or use another output_dir"):
        yield Manifest(folder, experiment, device)
