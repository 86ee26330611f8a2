"""``analyze_chip``: the ordinary analysis of every patch, here or on a cluster, and resumable."""

import inspect
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from joblib import delayed

from qlt.authorship import is_free
from qlt.counts.patches import standard_name
from qlt.counts.table import Counts
from qlt.errors import QltError, require_integer, require_type
from qlt.inference.analyze import analyze
from qlt.inference.chip.combine import combine
from qlt.inference.chip.results import ChipAnalysis
from qlt.inference.findings import Analysis
from qlt.pipeline.runs.cluster import on_cluster
from qlt.pipeline.runs.code_version import code_version
from qlt.pipeline.runs.storage import digest, load, save
from qlt.progress import progress_bar
from qlt.sources.base import Truth
from qlt.sources.chip.acquisition import ChipTruth
from qlt.workers import in_workers

Outcome = tuple[str, Analysis | str]
"""A patch, and its analysis or why there is none."""


def analyze_chip(
    patches: Mapping[str, Counts],
    *,
    workers: int | None = None,
    executor: Any = None,
    folder: str | os.PathLike[str] | None = None,
    truth: ChipTruth | None = None,
    **options: Any,
) -> ChipAnalysis:
    """Run ``analyze(counts, **options)`` on each patch, and pool the results. One that fails stops no other.

    ``patches``: counts under names like ``q3-q4``, as ``read_patches`` and ``measure`` return them.
    ``workers``: processes, by default one for each core. The results do not depend on it.
    ``executor``: one of submitit's, to share the patches among ``workers`` jobs on a cluster.
    ``folder``: keeps each finished patch, so that the same call goes on after an interruption.
    ``truth``: of a simulated chip.
    """
    named = _checked(patches, options)
    if workers is not None:
        require_integer("workers", workers, 1)
    require_type("folder", folder, str | os.PathLike | None, "a path")
    require_type("truth", truth, ChipTruth | None, "the truth of a simulated chip")
    if executor is not None and not hasattr(executor, "map_array"):
        raise QltError(f"executor must be one of submitit's, such as AutoExecutor; got {type(executor).__name__}")
    home, truths = None if folder is None else Path(folder).absolute(), truth.patches if truth else {}
    tasks = [_Task(name, counts, truths.get(name), options, home) for name, counts in named.items()]
    outcomes: dict[str, Analysis | str] = {task.name: done for task in tasks if (done := task.finished())}
    left = [task for task in tasks if task.name not in outcomes]
    with progress_bar("analysing patches", len(tasks)) as bar:
        bar.update(len(outcomes))
        calls = [delayed(task.run)() for task in left]
        finishing = in_workers(calls, workers) if executor is None else on_cluster(_run_all, left, workers, executor)
        for name, outcome in finishing:
            outcomes[name] = outcome
            bar.update()
    return combine({name: outcomes[name] for name in named})


@dataclass(frozen=True)
class _Finished:
    fingerprint: str
    analysis: Analysis


@dataclass(frozen=True)
class _Task:
    name: str
    counts: Counts
    truth: Truth | None
    options: Mapping[str, Any]
    folder: Path | None

    @cached_property
    def fingerprint(self) -> str:
        """Hash all that decides the analysis. The options' text tells classes apart that have the same fields."""
        options = dict(sorted(self.options.items()))
        return digest([self.counts, self.truth, options, repr(options), code_version()])

    @property
    def path(self) -> Path | None:
        return self.folder / f"{self.name}.npz" if self.folder else None

    def finished(self) -> Analysis | None:
        """Return what an earlier call kept, unless it is damaged, or is of other counts, options or code."""
        with suppress(QltError):
            if self.path and (kept := load(_Finished, self.path)).fingerprint == self.fingerprint:
                return kept.analysis
        return None

    def run(self) -> Outcome:
        try:
            analysis = analyze(self.counts, truth=self.truth, **self.options)
        except QltError as error:
            return self.name, str(error)
        except Exception as error:  # A fault of qlt's on one patch must not cost the others.
            return self.name, f"{type(error).__name__}: {error}"
        if self.path and is_free(self.path):
            save(_Finished(self.fingerprint, analysis), self.path)
        return self.name, analysis


def _checked(patches: Mapping[str, Counts], options: Mapping[str, Any]) -> dict[str, Counts]:
    if not isinstance(patches, Mapping) or not patches or not all(isinstance(c, Counts) for c in patches.values()):
        raise QltError("patches must be a dictionary from names like q3-q4 to Counts, as read_patches returns it")
    named = {standard_name(name, counts.qubits): counts for name, counts in patches.items()}
    if len(named) < len(patches) or len({counts.time_unit for counts in named.values()}) > 1:
        raise QltError("the patches must be different ones, and have the same time unit")
    known = [name for name in inspect.signature(analyze).parameters if name not in ("counts", "truth")]
    if unknown := [name for name in options if name not in known]:
        raise QltError(f"there is no keyword {unknown[0]}; those of the analysis are {', '.join(known)}")
    return named


def _run_all(tasks: Sequence[_Task]) -> list[Outcome]:
    """A job that the scheduler starts anew finds its earlier patches finished."""
    return [(task.name, done) if (done := task.finished()) else task.run() for task in tasks]
