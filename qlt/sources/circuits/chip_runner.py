"""The jobs of a whole chip. Every shot of all measured qubits is kept, and each patch's counts are taken from them."""

import zipfile
from dataclasses import replace

import numpy as np

from qlt.arrays import Array
from qlt.atomic import atomic_write
from qlt.counts import jobs
from qlt.counts.patches import patch_name
from qlt.counts.table import Counts
from qlt.sources.circuits.builder import Experiment
from qlt.sources.circuits.chip_experiment import ChipExperiment
from qlt.sources.circuits.manifest import Job, State
from qlt.sources.circuits.outcome import job_names, warnings_of
from qlt.sources.circuits.runner import JobRunner


class ChipRunner(JobRunner[ChipExperiment]):
    """A job's result is the outcome counts of each circuit and patch, (circuits, patches, d)."""

    def run(self) -> dict[str, Counts]:
        self._finish()
        shares: dict[tuple[int, ...], list[jobs.Job]] = {patch: [] for patch in self.experiment.patches}
        for name, job in job_names(self.manifest, self.device.local):
            settings, rows = self.experiment.order[job.positions], self._results.pop(job.first)
            for index, patch in enumerate(self._group(job).patches):
                shares[patch].append(jobs.Job(name, job.timestamp, settings, rows[:, index]))
        warnings = warnings_of(self.experiment, self.manifest)
        return {patch_name(patch): self._counts(own, warnings) for patch, own in shares.items() if own}

    def _counts(self, shares: list[jobs.Job], warnings: tuple[str, ...]) -> Counts:
        """Skipped jobs may have taken all circuits of some time with them."""
        seen = np.unique(np.concatenate([[jobs.CALIBRATION], *(share.settings[:, 0] for share in shares)]))
        if len(seen) <= len(self.experiment.times):
            renumbered = [np.c_[np.searchsorted(seen, own.settings[:, 0]) - 1, own.settings[:, 1:]] for own in shares]
            shares = [replace(own, settings=settings) for own, settings in zip(shares, renumbered, strict=True)]
        return Counts.from_jobs(self.experiment.times[seen[1:]], shares, "us", warnings)

    def _group(self, job: Job) -> Experiment:
        return self.experiment.locate(job.first)[0]

    def _download(self, job: Job) -> list[Array]:
        return self._ask(self.device.fetch_shots, job.id, np.size(self._group(job).patches))

    def _store(self, job: Job, fetched: list[Array]) -> Array:
        """The file names its own qubits and circuits, so it can be read without the manifest."""
        times, preparations, bases = zip(*map(self.experiment.label, job.positions), strict=True)
        name = f"counts-{job.first:07d}.npz"
        with atomic_write(self.manifest.folder / name) as file:
            np.savez(
                file,
                id=str(job.id),
                patches=np.array(self._group(job).patches),
                time_us=np.array(times, dtype=float),
                prep=np.array(preparations),
                basis=np.array(bases),
                shots=np.array([len(shots) for shots in fetched]),
                bits=np.concatenate(fetched),
            )
        job.counts, job.state, job.reason = name, State.DONE, None
        self.manifest.save()
        return self._tallied(job, fetched)

    def _reload(self, job: Job) -> Array | None:
        try:
            with (self.manifest.folder / str(job.counts)).open("rb") as file, np.lib.npyio.NpzFile(file) as stored:
                if stored["id"] != job.id or len(stored["shots"]) != job.circuits:
                    return None
                return self._tallied(job, np.split(stored["bits"], stored["shots"].cumsum()[:-1]))
        except (FileNotFoundError, zipfile.BadZipFile, EOFError, ValueError, KeyError):
            return None

    def _tallied(self, job: Job, circuits: list[Array]) -> Array:
        patches, size = np.shape(self._group(job).patches)
        rows = []
        for packed in circuits:
            bits = np.unpackbits(packed, axis=1, count=patches * size).reshape(len(packed), patches, size)
            cells = np.arange(patches)
            for place in range(size):
                cells = 2 * cells + bits[:, :, place]
            rows.append(np.bincount(cells.ravel(), minlength=patches << size).reshape(patches, -1))
        return np.array(rows)
