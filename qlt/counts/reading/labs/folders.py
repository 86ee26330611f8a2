"""Takes in the runs of a folder, and those of data in memory."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from qlt.counts.reading.labs.formats import dataset_runs, read_runs, runs_in
from qlt.counts.reading.labs.qiskit_sweeps import qiskit_runs
from qlt.counts.reading.labs.run import NoSweep, Run, UnknownExperiment
from qlt.counts.reading.labs.table import add_run
from qlt.counts.reading.options import ReadOptions
from qlt.counts.reading.rows import located
from qlt.counts.reading.tallying.intake import Intake
from qlt.errors import QltError
from qlt.notices import Notice
from qlt.progress import progress_bar
from qlt.wording import some_names


def runs_within(path: Path) -> list[Path]:
    if not os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises if the name is too long)
        return [path]
    if not (runs := list(runs_in(path))):
        raise QltError(
            f"{path}: this is a folder without a run of Quantify, QUAlibrate or qibocal; name the files in it"
        )
    return runs


def read_folder(names: Mapping[Path, str], intake: Intake) -> None:
    """Read the sweeps in a folder of runs, which may hold other experiments too."""
    refused = {}
    with progress_bar("reading runs", len(names)) as bar:
        for path, name in names.items():
            with located(str(path)):
                try:
                    add_runs([(name, run) for run in read_runs(path, intake.options)], intake)
                except NoSweep as error:
                    refused[path] = error
            bar.update()
    if len(refused) == len(names):
        raise QltError("{}: {}".format(*next(iter(refused.items()))))
    unknown = [names[path] for path, error in refused.items() if isinstance(error, UnknownExperiment)]
    intake.warnings += [
        Notice("skipped_rows", f"{names[p]} was left out: {error}")
        for p, error in refused.items()
        if names[p] not in unknown
    ]
    if unknown:
        intake.warnings.append(
            Notice("skipped_rows", f"{some_names(unknown, 3)} left out: qlt reads only T1, Ramsey, echo and CPMG")
        )


def add_runs(runs: Sequence[tuple[str, Run]], intake: Intake) -> None:
    if intake.options.times is not None:
        raise QltError("a run has times of its own, so the option 'times' does not apply")
    for name, run in runs:
        add_run(run, part := intake.new_part(name))
        intake.absorb(part)


def sweeps_in(data: Any, name: str, options: ReadOptions) -> list[tuple[str, Run]] | None:
    """Return the runs of a ``Dataset``, of qiskit-experiments' sweeps, or of a list of those. None for other data."""
    if hasattr(data, "dims") and hasattr(data, "coords"):
        dataset = data.to_dataset(name=data.name or "signal") if hasattr(data, "ndim") else data
        dataset = dataset.to_dataset() if hasattr(dataset, "children") else dataset  # A tree's root.
        return [(name, run) for run in dataset_runs(dataset.assign_attrs(data.attrs), name, options)]
    if (runs := qiskit_runs(data, name, options.experiment)) or not isinstance(data, list | tuple) or not data:
        return runs
    if sweeps_in(data[0], name, options) is None:
        return None
    found = [sweeps_in(each, f"{name} {number}", options) for number, each in enumerate(data, 1)]
    if None in found:
        raise QltError("the list mixes sweeps with other data; read those apart")
    return [run for runs in found for run in runs or ()]
