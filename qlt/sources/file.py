"""Counts that were measured already."""

import os
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from qlt.counts.patches import qubit_label
from qlt.counts.reading.options import ReadOptions
from qlt.counts.reading.reader import as_paths, glance, is_chip, read_counts, read_patches
from qlt.counts.table import Counts
from qlt.notices import of_kind
from qlt.sample import is_sample
from qlt.sources.base import Acquisition, Plan
from qlt.sources.chip.acquisition import ChipAcquisition

MOST_FILES_NAMED = 3


@dataclass(frozen=True)
class FileSource(ReadOptions):
    """This reads one counts file or lab's folder, or several as one data set.

    ``ReadOptions`` explains the other fields.
    """

    path: str | tuple[str, ...]

    @property
    def _options(self) -> dict[str, Any]:
        return {option.name: getattr(self, option.name) for option in fields(ReadOptions)}

    def is_chip(self) -> bool:
        """Tell whether the data are a chip's, which ``patches`` reads."""
        return is_chip(as_paths(self.path), **self._options)

    def patches(self) -> dict[str, Counts]:
        return read_patches(as_paths(self.path), **self._options)

    def acquire(self, plan: Plan | None = None, folder: Path | None = None) -> Acquisition:
        """The file says what was measured, so the plan plays no part."""
        paths = as_paths(self.path)
        counts, description = read_counts(paths, **self._options), self._description
        if of_kind("assumed", counts.warnings):
            name = self.patch or next(iter(glance(paths, **self._options).places))
            description = f"{name}: {description}" if name != qubit_label("") else description
        return Acquisition(counts, description, simulated=all(map(is_sample, paths)))

    def acquire_chip(self, plan: Plan | None = None, folder: Path | None = None) -> ChipAcquisition:
        return ChipAcquisition(self.patches(), self._description, simulated=False, layout=None)

    @property
    def _description(self) -> str:
        paths = as_paths(self.path)
        names = ", ".join(Path(os.path.abspath(path)).name for path in paths[:MOST_FILES_NAMED])  # noqa: PTH100
        others = f" and {len(paths) - MOST_FILES_NAMED} more" if len(paths) > MOST_FILES_NAMED else ""
        return f"{'runs' if any(map(os.path.isdir, paths)) else 'counts'} read from {names}{others}"
