"""The stages that follow ``acquire``. The command line and DVC both run these."""

import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from qlt.atomic import write_text
from qlt.authorship import is_ours
from qlt.counts.table import Counts
from qlt.inference.analyze import analyze
from qlt.inference.findings import Analysis
from qlt.pipeline.command.pipes import outliving_the_reader
from qlt.pipeline.config.schema import Config
from qlt.pipeline.runs.folder import MODELS, REPORT, SUMMARY
from qlt.pipeline.runs.provenance import provenance
from qlt.pipeline.runs.storage import Models, save
from qlt.progress import show_progress
from qlt.report.terminal import summary_table
from qlt.sources.base import Acquisition, Truth
from qlt.sources.circuits.design import CircuitDesign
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


def analyze_as_configured(
    config: Config, counts: Counts, centres: tuple[float, ...] | None, truth: Truth | None = None
) -> Analysis:
    return analyze(counts, truth=truth, **analysis_options(config, centres))


def analysis_options(config: Config, centres: tuple[float, ...] | None) -> dict[str, Any]:
    return {
        "at": config.at or centres,
        "estimator": config.estimator,
        "bootstrap": config.bootstrap.samples,
        "seed": config.seed,
        "rank": config.maps.rank,
        "optimizer": config.optimizer,
        "verdict_samples": config.bootstrap.verdict_samples,
        "model": config.model,
    }


def fit(config: Config, acquisition: Acquisition, folder: Path) -> Analysis:
    """Write ``models.npz`` and ``summary.json``."""
    analysis = analyze_as_configured(config, acquisition.counts, acquisition.centres, acquisition.truth)
    # A simulator's first qubits stand for any, and a circuit may be laid out elsewhere.
    if isinstance(source := config.source, CircuitDesign) and (
        not acquisition.simulated or max(source.qubits) >= analysis.qubits
    ):
        analysis = replace(analysis, physical_qubits=tuple(source.qubits))
    save(Models(analysis, acquisition.truth), folder / MODELS)
    write_text(folder / SUMMARY, json.dumps(analysis.summary(), indent=1, allow_nan=False) + "\n")
    return analysis


def report(config: Config, acquisition: Acquisition, analysis: Analysis, folder: Path) -> None:
    """Print the table, which need not wait for the figures, and write ``report.html`` and ``figures/``."""
    print(summary_table(analysis, acquisition.description, acquisition.simulated), flush=True)
    # An older report is renewed even with report=false, because it would not match the new results.
    if config.report or is_ours(folder / REPORT):
        from qlt.report.page import write_report  # matplotlib takes a second to load

        write_report(
            folder,
            analysis,
            acquisition.counts,
            truth=acquisition.truth,
            description=acquisition.description,
            simulated=acquisition.simulated,
            provenance=provenance(config, folder),
        )
