"""The file that keeps a finished job. It names its own circuits, so it can be read without the manifest.

Either form gives the job's result: the outcome counts of each circuit and patch, (circuits, patches, d).
"""

import json
import zipfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from qlt.arrays import Array
from qlt.atomic import atomic_write, write_text
from qlt.counts.settings import outcome_labels
from qlt.sources.circuits.jobs.manifest import FORMAT, Submission
from qlt.sources.circuits.machines.device import Device

if TYPE_CHECKING:
    from qlt.sources.circuits.campaign import Campaign


class CountsFile:
    """A run on ``qubits`` keeps each circuit's counts, as JSON."""

    def __init__(self, campaign: "Campaign", job: Submission) -> None:
        self._campaign, self._job = campaign, job
        self._qubits = len(campaign.patches[0])
        self.name = f"counts-{job.first:07d}.json"

    def download(self, device: Device) -> Array:
        return device.fetch(str(self._job.id), self._qubits)

    def write(self, path: Path, rows: Array) -> Array:
        labels = list(map(self._campaign.label, self._job.positions))
        stored = {"format": FORMAT, "id": self._job.id, "outcomes": outcome_labels(self._qubits), "circuits": labels}
        write_text(path, json.dumps({**stored, "counts": rows.tolist()}))
        return rows[:, None]

    def read(self, path: Path) -> Array | None:
        """Return None if the file is missing or damaged."""
        try:
            stored = json.loads(path.read_bytes())
            rows = np.array(stored["counts"], dtype=np.int64)
            whole = stored["id"] == self._job.id and rows.shape == (self._job.circuits, 2**self._qubits)
            return rows[:, None] if whole else None
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return None


class ShotsFile:
    """A run on ``patches`` keeps every shot of all measured qubits, as packed bits."""

    def __init__(self, campaign: "Campaign", job: Submission) -> None:
        self._campaign, self._job = campaign, job
        group, _ = campaign.locate(job.first)
        self._patches = np.array(group.patches)
        self.name = f"{'bit-order' if group is campaign.probe else 'counts'}-{job.first:07d}.npz"

    def download(self, device: Device) -> list[Array]:
        return device.fetch_shots(str(self._job.id), self._patches.size)

    def write(self, path: Path, circuits: list[Array]) -> Array:
        labels = list(map(self._campaign.label, self._job.positions))
        times, preparations, bases = zip(*(label[:3] for label in labels), strict=True)
        pulses: Any = {"sequence": np.array([label.sequence for label in labels])} if self._campaign.plan.pulsed else {}
        with atomic_write(path) as file:
            np.savez(
                file,
                id=str(self._job.id),
                patches=self._patches,
                time_us=np.array(times, dtype=float),
                prep=np.array(preparations),
                basis=np.array(bases),
                shots=np.array([len(shots) for shots in circuits]),
                bits=np.concatenate(circuits),
                **pulses,
            )
        return self._counted(circuits)

    def read(self, path: Path) -> Array | None:
        """Return None if the file is missing or damaged."""
        try:
            with path.open("rb") as file, np.lib.npyio.NpzFile(file) as stored:
                if stored["id"] != self._job.id or len(stored["shots"]) != self._job.circuits:
                    return None
                return self._counted(np.split(stored["bits"], stored["shots"].cumsum()[:-1]))
        except (FileNotFoundError, zipfile.BadZipFile, EOFError, ValueError, KeyError):
            return None

    def _counted(self, circuits: list[Array]) -> Array:
        patches, size = self._patches.shape
        rows = []
        for packed in circuits:
            bits = np.unpackbits(packed, axis=1, count=patches * size).reshape(len(packed), patches, size)
            cells = np.arange(patches)
            for place in range(size):
                cells = 2 * cells + bits[:, :, place]
            rows.append(np.bincount(cells.ravel(), minlength=patches << size).reshape(patches, -1))
        return np.array(rows)


def file_of(campaign: "Campaign", job: Submission) -> CountsFile | ShotsFile:
    return (CountsFile if campaign.layout is None else ShotsFile)(campaign, job)
