"""The jobs of a whole chip. Every shot of all measured qubits is kept, and each patch's counts are taken from them."""

import zipfile
from typing import Any

import numpy as np

from qlt.arrays import Array
from qlt.atomic import atomic_write
from qlt.counts import jobs
from qlt.counts.patches import patch_name
from qlt.counts.table import Counts
from qlt.errors import QltError
from qlt.sources.circuits.bit_order import BitOrder, BitOrderProbe, mirrored
from qlt.sources.circuits.builder import Experiment
from qlt.sources.circuits.chip_experiment import ChipExperiment
from qlt.sources.circuits.jobs.manifest import Job, State
from qlt.sources.circuits.jobs.outcome import job_names, warnings_of
from qlt.sources.circuits.jobs.runner import JobRunner


class ChipRunner(JobRunner[ChipExperiment]):
    """A job's result is the outcome counts of each circuit and patch, (circuits, patches, d)."""

    def run(self) -> dict[str, Counts]:
        self._finish()
        done = [(name, job) for name, job in job_names(self.manifest, self.device.local) if not self._probes(job)]
        if not done:
            raise QltError(
                "every job is lost, so skipping them leaves nothing: run again with source.lost_job=resubmit"
            )
        bit_order = self._bit_order()
        shares: dict[tuple[int, ...], list[jobs.Job]] = {patch: [] for patch in self.experiment.patches}
        for name, job in done:
            settings, rows = self.experiment.order[job.positions], self._results.pop(job.first)
            rows = mirrored(rows) if bit_order.reversed else rows
            for index, patch in enumerate(self._group(job).patches):
                shares[patch].append(jobs.Job(name, job.timestamp, settings, rows[:, index]))
        warnings = (*bit_order.warnings(), *warnings_of(self.experiment, self.manifest))
        waits = self.experiment.plan.waits(self.experiment.times)
        lengths = {patch: group.pulse_length(patch) for group in self.experiment.groups for patch in group.patches}
        return {
            patch_name(patch): Counts.from_waits(waits, own, "us", warnings, lengths[patch])
            for patch, own in shares.items()
            if own
        }

    def _bit_order(self) -> BitOrder:
        """If a job of the probe was skipped, the order is taken on trust."""
        firsts = sorted(job.first for job in self.manifest.having(State.DONE) if self._probes(job))
        parts, probe = [self._results[first] for first in firsts], self.experiment.probe
        return probe.read(np.concatenate(parts)) if probe and sum(map(len, parts)) == len(probe) else BitOrder(False)

    def _probes(self, job: Job) -> bool:
        return self._group(job) is self.experiment.probe

    def _group(self, job: Job) -> Experiment | BitOrderProbe:
        return self.experiment.locate(job.first)[0]

    def _download(self, job: Job) -> list[Array]:
        return self._ask(self.device.fetch_shots, job.id, np.size(self._group(job).patches))

    def _store(self, job: Job, fetched: list[Array]) -> Array:
        """The file names its own qubits and circuits, so it can be read without the manifest."""
        labels = list(map(self.experiment.label, job.positions))
        times, preparations, bases = zip(*(label[:3] for label in labels), strict=True)
        pulses: Any = (
            {"sequence": np.array([label.sequence for label in labels])} if self.experiment.plan.pulsed else {}
        )
        name = f"{'bit-order' if self._probes(job) else 'counts'}-{job.first:07d}.npz"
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
                **pulses,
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
