"""What a run looks like in MLflow: a parent for its sweep, the run itself, and its bootstrap nested within."""

import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from qlt.algebra.pauli import pauli_labels
from qlt.authorship import is_ours
from qlt.inference.chip.results import ChipAnalysis
from qlt.inference.findings import Analysis
from qlt.inference.results import BootstrapRecord
from qlt.pipeline.chip.tables import chip_headline, chip_noise_rows, hidden_system_rows, patch_rows, qubit_rows
from qlt.pipeline.command.launch import Launch
from qlt.pipeline.config.schema import Config
from qlt.pipeline.config.validation import flatten
from qlt.pipeline.runs import folder as names
from qlt.pipeline.runs.identity import file_hash
from qlt.pipeline.runs.provenance import git_commit, git_is_dirty, qlt_commit, versions
from qlt.pipeline.tracking.metrics import Row, generator_rows, headline, map_rows, noise_rows, ordinals
from qlt.pipeline.tracking.record import Entry, Point, RunRecord
from qlt.sources.base import Acquisition
from qlt.sources.chip.acquisition import ChipAcquisition

MAX_POINTS = 8_000
"""Of one kind of series, which takes MLflow about a second. The artifacts hold whatever the metrics leave out."""
MAX_LOSS_POINTS = 500


def write_here(entry: Entry) -> None:
    from qlt.pipeline.tracking.writer import write_entry  # MLflow takes seconds to load

    write_entry(entry)


def log_run(
    config: Config,
    launch: Launch,
    acquisition: Acquisition | ChipAcquisition,
    analysis: Analysis | ChipAnalysis,
    folder: Path,
    write: Callable[[Entry], None] = write_here,
) -> None:
    run = RunRecord(
        config.tracking.run_name or launch.name or "defaults",
        _tags(launch, acquisition, analysis, folder),
        launch.started,
        {key: _text(value) for key, value in _params(launch.values).items()},
        files=list(_files(folder)),
    )
    run = _with_chip(run, analysis) if isinstance(analysis, ChipAnalysis) else _with_analysis(run, analysis)
    write(Entry(run, config.tracking.experiment, launch.sweep))


def _with_analysis(run: RunRecord, analysis: Analysis) -> RunRecord:
    summary = analysis.summary()
    series = [[headline(summary)], map_rows(summary), generator_rows(summary), noise_rows(summary)]
    return replace(
        run,
        points=[*(point for rows in series for point in _points(rows)), *_losses(analysis)],
        sheets={"spectra.csv": _spectra(analysis)},
        nested=[_samples(analysis, analysis.bootstrap)] if analysis.bootstrap else [],
    )


def _with_chip(run: RunRecord, analysis: ChipAnalysis) -> RunRecord:
    """One run however many patches there are. MLflow shows its tables among the artifacts."""
    summary = analysis.summary()
    makers = {
        "qubits": qubit_rows,
        "patches": patch_rows,
        "hidden_systems": hidden_system_rows,
        "noise": chip_noise_rows,
    }
    tables = {
        f"{name}.json": {column: [row.get(column) for row in rows] for column in rows[0]}
        for name, rows_of in makers.items()
        if (rows := rows_of(summary))
    }
    return replace(run, points=_points([chip_headline(summary)]), tables=tables)


def _params(values: Mapping[str, Any]) -> dict[str, Any]:
    """The config by its keys, and each component's class under its group's name, which makes a short column."""
    flat = flatten(values)
    classes = {key: target.rpartition(".")[2] for key, target in flat.items() if key.endswith("._target_")}
    return {key.removesuffix("._target_"): classes.get(key, value) for key, value in flat.items()}


def _text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _tags(
    launch: Launch, acquisition: Acquisition | ChipAcquisition, analysis: Analysis | ChipAnalysis, folder: Path
) -> dict[str, str]:
    own_commit, project_commit = qlt_commit(), git_commit(names.project_folder())
    tags = {
        "kind": "analysis",
        "verdict": analysis.verdict.result,
        "simulated": _text(acquisition.simulated),
        "machine": acquisition.machine,
        "counts_sha256": file_hash(folder / names.COUNTS),
        "time_unit": analysis.time_unit,
        "folder": str(folder.resolve()),
        "mlflow.note.content": "\n\n".join([acquisition.description, analysis.verdict.statement, *analysis.warnings]),
        "mlflow.source.git.commit": project_commit or own_commit,
        "git_dirty": _text(git_is_dirty(names.project_folder())) if project_commit else None,
        "version.qlt_commit": own_commit,
        **{f"version.{name}": version for name, version in versions().items()},
        "sweep": launch.sweep.name if launch.sweep else None,
        **launch.tags,
    }
    return {key: value for key, value in tags.items() if value}


def _points(rows: Sequence[Row]) -> list[Point]:
    """MLflow's steps are whole numbers, so the step is the row, and the time is a metric to plot against."""
    widest = max(map(len, rows), default=1)
    steps = _spread(len(rows), MAX_POINTS // widest)
    return [(name, value, step) for step in steps for name, value in rows[step].items()]


def _spread(count: int, most: int) -> list[int]:
    """At most ``most`` indices below ``count``, and at least one, evenly from the first to the last."""
    return np.linspace(0, count - 1, min(count, max(most, 1))).round().astype(int).tolist()


def _losses(analysis: Analysis) -> Iterator[Point]:
    fits = {"spam": analysis.spam.convergence, "maps": analysis.maps.convergence, "generator": analysis.convergence}
    for stage, fit in fits.items():
        for step in _spread(len(fit.losses), MAX_LOSS_POINTS):
            yield f"loss/{stage}", float(fit.losses[step]), step


def _files(folder: Path) -> Iterator[tuple[Path, str | None]]:
    results = (folder / name for name in (names.CONFIG, names.MODELS, names.SUMMARY, names.REPORT))
    for path in (folder / names.COUNTS, *filter(is_ours, results)):
        yield path, None
    if is_ours(folder / names.REPORT):
        for path in filter(is_ours, (folder / names.FIGURES).rglob("*")):
            yield path, path.parent.relative_to(folder).as_posix()


def _spectra(analysis: Analysis) -> list[list[Any]]:
    values, errors = analysis.terms.spectrum, analysis.terms.spectrum_errors
    rows = np.c_[
        analysis.times.repeat(values.shape[1]), values.real.ravel(), values.imag.ravel(), errors.reshape(-1, 2)
    ]
    return [["time", "real", "imaginary", "real_error", "imaginary_error"], *rows.tolist()]


def _samples(analysis: Analysis, record: BootstrapRecord) -> RunRecord:
    """One series for each term and time, whose step is the sample."""
    labels = pauli_labels(analysis.qubits)[1:]
    terms = [*(f"hamiltonian/{label}" for label in labels), *(f"rates/{name}" for name in ordinals(len(labels)))]
    values = np.concatenate([record.hamiltonian, record.rates], axis=-1)  # (sample, time, term)
    samples, times = len(values), analysis.times.tolist()
    points: list[Point] = [("samples/requested", record.requested, 0), ("samples/failed", record.failed, 0)]
    charted = _by_interest(analysis)[: max(3, MAX_POINTS // max(samples * len(times), 1))]
    for k, term in product(_spread(len(times), MAX_POINTS // max(samples * len(charted), 1)), charted):
        name = f"{terms[term]} at {times[k]:.9g}".replace("+", "")
        series = enumerate(values[:, k, term].tolist())
        points += [(f"samples/{name}", value, sample) for sample, value in series if math.isfinite(value)]
    rows = ([sample, times[k], *values[sample, k].tolist()] for sample, k in np.ndindex(values.shape[:2]))
    sheets = {"samples.csv": [["sample", "time", *terms], *rows]}
    return RunRecord("bootstrap", {"kind": "bootstrap"}, points=points, sheets=sheets)


def _by_interest(analysis: Analysis) -> list[int]:
    """Indices into the Hamiltonian's terms and then the rates: the lowest rate, the highest, and the rest by size."""
    terms = np.concatenate([analysis.terms.hamiltonian.value, analysis.terms.rates.value], axis=-1)
    size = abs(np.nan_to_num(terms)).sum(axis=0)
    size[[len(size) // 2, -1]] = np.inf
    return np.argsort(-size, kind="stable").tolist()
