"""Counts that were measured already."""

from dataclasses import dataclass
from pathlib import Path

from qlt.counts.reader import read_counts
from qlt.sources.base import Acquisition, Plan


@dataclass(frozen=True)
class FileSource:
    """One counts file, or several that make one data set."""

    path: str | tuple[str, ...]

    def acquire(self, plan: Plan, folder: Path) -> Acquisition:
        """The file says what was measured, so the plan plays no part."""
        paths = [self.path] if isinstance(self.path, str | Path) else list(self.path)
        names = ", ".join(Path(path).name for path in paths)
        return Acquisition(read_counts(paths), f"Counts read from {names}", simulated=False)
