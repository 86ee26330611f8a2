"""The stages that follow ``acquire``. The command line and DVC both run these, for one patch and for a chip."""

import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from threadpoolctl import threadpool_limits

from qlt.atomic import atomic_write
from qlt.authorship import is_ours
from qlt.pipeline.command.launch import Launch
from qlt.pipeline.command.pipes import outliving_the_reader
from qlt.pipeline.config.schema import Config
from qlt.pipeline.runs.folder import MODELS, REPORT, SUMMARY, UNFINISHED, forget_finished
from qlt.pipeline.runs.storage import Models, save
from qlt.pipeline.scopes import AnyAnalysis, scope_of
from qlt.pipeline.ticking import ticking
from qlt.pipeline.tracking.handover import track, writer_beside_the_report
from qlt.progress import show_progress
from qlt.sources.chip.acquisition import AnyAcquisition
from qlt.threads import worker_threads


@contextmanager
def working(config: Config) -> Iterator[None]:
    """Fix the number of threads, which keeps results the same in series and in parallel, and show progress."""
    # The variables reach the libraries that load later, such as torch and Aer.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = str(config.threads)
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(config.threads)
    with (
        threadpool_limits(config.threads),
        worker_threads(config.threads),
        show_progress(config.progress),
        outliving_the_reader(),
    ):
        yield


def fit(config: Config, acquisition: AnyAcquisition, folder: Path) -> AnyAnalysis:
    """Write ``models.npz`` and ``summary.json``. Until then, a chip's finished patches are kept in ``unfinished/``."""
    try:
        analysis = scope_of(acquisition).analyze(config, folder)
    except BaseException:
        if config.output_dir is None and any((folder / UNFINISHED).glob("*.npz")):
            print(f"To go on from the finished patches, run the same command with output_dir={folder}", file=sys.stderr)
        raise
    with ticking("saving the results"):
        save(Models(analysis, acquisition.truth), folder / MODELS)
        with atomic_write(folder / SUMMARY) as file:
            # In pieces, because the whole text takes ten times its size to make.
            pieces = json.JSONEncoder(indent=1, allow_nan=False).iterencode(analysis.summary())
            file.writelines(map(str.encode, pieces))
            file.write(b"\n")
    forget_finished(folder / UNFINISHED)
    return analysis


def report(config: Config, launch: Launch, acquisition: AnyAcquisition, analysis: AnyAnalysis, folder: Path) -> None:
    """Print the results, which need not wait for the figures, write the report, and log the run to MLflow."""
    scope = scope_of(acquisition)
    with writer_beside_the_report(config, launch) as write:
        print(scope.screen(analysis), flush=True)
        # An older report is renewed even with report=false, because it would not match the new results.
        if config.report or is_ours(folder / REPORT):
            scope.write_report(config, analysis, folder)
        track(config, launch, acquisition, analysis, folder, write)
