"""Work that is shared among the jobs of a cluster, through submitit."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

from qlt.errors import QltError
from qlt.pipeline.config.schema import ChipRun

MOST_JOBS = 64
"""The default size of an array. Schedulers limit it, and a job should last longer than it takes to start."""
_DEFAULTS = {"timeout_min": 60, "mem_gb": 8, "cpus_per_task": 1, "name": "qlt"}

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


def executor_for(settings: ChipRun, folder: Path) -> Any:
    """Return an executor of submitit's, or None to work on this machine. Making one submits nothing."""
    if settings.launcher == "joblib":
        return None
    try:
        import submitit
    except ImportError:
        raise QltError("submitit is not installed: install qlt with its extra slurm") from None
    try:
        executor = submitit.AutoExecutor(folder / "cluster", "slurm" if settings.launcher == "slurm" else "local")
        own = {key if key in _DEFAULTS else f"slurm_{key}": value for key, value in settings.slurm.items()}
        executor.update_parameters(**_DEFAULTS | own)
    except RuntimeError as error:
        raise QltError("Slurm's srun is not on this machine: use chip.launcher=joblib to work here") from error
    except (NameError, ValueError, AssertionError) as error:
        raise QltError(f"submitit refuses chip.slurm: {' '.join(str(error).split())}") from error
    return executor


def on_cluster(
    run_all: Callable[[Sequence[Task]], list[Outcome]], tasks: Sequence[Task], workers: int | None, executor: Any
) -> Iterator[Outcome]:
    """Deal the tasks out to ``workers`` jobs, and yield their outcomes. An interruption cancels the jobs."""
    count = min(workers or MOST_JOBS, len(tasks))
    jobs = executor.map_array(run_all, [tasks[first::count] for first in range(count)]) if tasks else []
    try:
        lost = []
        for job in jobs:
            if error := job.exception():
                lost.append(str(error).strip().partition("\n")[0])
            else:
                yield from job.result()
    except KeyboardInterrupt:
        for job in jobs:
            job.cancel(check=False)
        raise
    if lost:
        raise QltError(f"the cluster lost {len(lost)} of {len(jobs)} jobs: {lost[0]}")
