"""What a run looks like in MLflow: a parent for its sweep, the run itself, and its bootstrap nested within."""

import csv
import getpass
import json
import math
import tempfile
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from mlflow import MlflowClient
from mlflow.entities import Metric, Param, RunTag

from qlt.algebra.pauli import pauli_labels
from qlt.authorship import is_ours
from qlt.inference.chip.results import ChipAnalysis
from qlt.inference.findings import Analysis
from qlt.inference.results import BootstrapRecord
from qlt.locks import hold
from qlt.pipeline import folder as names
from qlt.pipeline.chip.tables import chip_headline, patch_rows, qubit_rows
from qlt.pipeline.identity import file_hash
from qlt.pipeline.launch import Launch, Sweep
from qlt.pipeline.metrics import Row, generator_rows, headline, map_rows, ordinals
from qlt.pipeline.mlflow_store import experiment_id, open_store, store_uri, turn_to_write
from qlt.pipeline.provenance import git_commit, git_is_dirty, qlt_commit, versions
from qlt.pipeline.schema import Config
from qlt.pipeline.validation import flatten
from qlt.sources.base import Acquisition
from qlt.sources.chip.acquisition import ChipAcquisition

MAX_POINTS = 8_000
"""Of one kind of series, which takes MLflow about a second. The artifacts hold whatever the metrics leave out."""
MAX_LOSS_POINTS = 500


def log_run(
    config: Config,
    launch: Launch,
    acquisition: Acquisition | ChipAcquisition,
    analysis: Analysis | ChipAnalysis,
    folder: Path,
) -> None:
    uri = store_uri()
    summary = analysis.summary()
    tags = _tags(launch, acquisition, analysis, folder)
    with turn_to_write(uri):
        client = open_store(uri)
        with _turn_in_sweep(launch.sweep):
            experiment = experiment_id(client, config.tracking.experiment)
            if launch.sweep:
                tags |= {"mlflow.parentRunId": _sweep_run(client, experiment, launch), "sweep": launch.sweep.name}
        name = config.tracking.run_name or launch.name or "defaults"
        with _run(client, experiment, name, tags, launch.started) as run:
            params = [Param(key, _text(value)) for key, value in _params(launch.values).items()]
            client.log_batch(run, params=params)
            if isinstance(analysis, ChipAnalysis):
                _log_chip(client, run, summary, folder)
                return
            series = [[headline(summary)], map_rows(summary), generator_rows(summary)]
            client.log_batch(run, [*(point for rows in series for point in _points(rows)), *_losses(analysis)])
            _log_files(client, run, analysis, folder)
            if analysis.bootstrap:
                with _run(client, experiment, "bootstrap", {"mlflow.parentRunId": run, "kind": "bootstrap"}) as child:
                    _log_samples(client, child, analysis, analysis.bootstrap)


def _log_chip(client: MlflowClient, run: str, summary: Mapping[str, Any], folder: Path) -> None:
    """One run however many patches there are. MLflow shows its tables among the artifacts."""
    client.log_batch(run, _points([chip_headline(summary)]))
    for name, rows in (("qubits", qubit_rows(summary)), ("patches", patch_rows(summary))):
        client.log_table(run, {column: [row[column] for row in rows] for column in rows[0]}, f"{name}.json")
    _log_results(client, run, folder)


def _turn_in_sweep(sweep: Sweep | None) -> AbstractContextManager[object]:
    return hold(sweep.folder, name=".mlflow.lock") if sweep else nullcontext()


def _sweep_run(client: MlflowClient, experiment: str, launch: Launch) -> str:
    assert launch.sweep
    if found := client.search_runs([experiment], f"tags.sweep_id = '{launch.sweep.id}'", max_results=1):
        return found[0].info.run_id
    tags = {"sweep_id": launch.sweep.id, "kind": "sweep"}
    with _run(client, experiment, f"sweep {launch.sweep.name}", tags, launch.started) as run:
        return run


@contextmanager
def _run(
    client: MlflowClient, experiment: str, name: str, tags: Mapping[str, str], started: float | None = None
) -> Iterator[str]:
    origin = {"mlflow.source.name": "qlt", "mlflow.source.type": "LOCAL"}
    with suppress(KeyError, OSError):
        origin["mlflow.user"] = getpass.getuser()
    run = client.create_run(experiment, int(1000 * (started or time.time())), origin, _text(name)[:250]).info.run_id
    try:
        client.log_batch(run, tags=[RunTag(key, _text(value)[:4000]) for key, value in tags.items()])
        yield run
    except BaseException:
        client.set_terminated(run, "FAILED")
        raise
    client.set_terminated(run)


def _params(values: Mapping[str, Any]) -> dict[str, Any]:
    """The config by its keys, and each component's class under its group's name, which makes a short column."""
    flat = flatten(values)
    classes = {key: target.rpartition(".")[2] for key, target in flat.items() if key.endswith("._target_")}
    return {key.removesuffix("._target_"): classes.get(key, value) for key, value in flat.items()}


def _text(value: Any) -> str:
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return text.encode(errors="replace").decode()[:6000]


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
        **launch.tags,
    }
    return {key: value for key, value in tags.items() if value}


def _points(rows: Sequence[Row]) -> list[Metric]:
    """MLflow's steps are whole numbers, so the step is the row, and the time is a metric to plot against."""
    now, widest = int(1000 * time.time()), max(map(len, rows), default=1)
    steps = _spread(len(rows), MAX_POINTS // widest)
    return [Metric(name, value, now, step) for step in steps for name, value in rows[step].items()]


def _spread(count: int, most: int) -> list[int]:
    """At most ``most`` indices below ``count``, and at least one, evenly from the first to the last."""
    return np.linspace(0, count - 1, min(count, max(most, 1))).round().astype(int).tolist()


def _losses(analysis: Analysis) -> Iterator[Metric]:
    now = int(1000 * time.time())
    fits = {"spam": analysis.spam.convergence, "maps": analysis.maps.convergence, "generator": analysis.convergence}
    for stage, fit in fits.items():
        for step in _spread(len(fit.losses), MAX_LOSS_POINTS):
            yield Metric(f"loss/{stage}", float(fit.losses[step]), now, step)


def _log_results(client: MlflowClient, run: str, folder: Path) -> None:
    results = (folder / name for name in (names.CONFIG, names.MODELS, names.SUMMARY, names.REPORT))
    for path in (folder / names.COUNTS, *filter(is_ours, results)):
        client.log_artifact(run, str(path))
    if is_ours(folder / names.REPORT):
        for path in filter(is_ours, (folder / names.FIGURES).rglob("*")):
            client.log_artifact(run, str(path), path.parent.relative_to(folder).as_posix())


def _log_files(client: MlflowClient, run: str, analysis: Analysis, folder: Path) -> None:
    _log_results(client, run, folder)
    values, errors = analysis.terms.spectrum, analysis.terms.spectrum_errors
    rows = np.c_[
        analysis.times.repeat(values.shape[1]), values.real.ravel(), values.imag.ravel(), errors.reshape(-1, 2)
    ]
    _log_table(
        client, run, "spectra.csv", ["time", "real", "imaginary", "real_error", "imaginary_error"], rows.tolist()
    )


def _log_samples(client: MlflowClient, run: str, analysis: Analysis, record: BootstrapRecord) -> None:
    """One series for each term and time, whose step is the sample."""
    labels = pauli_labels(analysis.qubits)[1:]
    terms = [*(f"hamiltonian/{label}" for label in labels), *(f"rates/{name}" for name in ordinals(len(labels)))]
    values = np.concatenate([record.hamiltonian, record.rates], axis=-1)  # (sample, time, term)
    samples, times, now = len(values), analysis.times.tolist(), int(1000 * time.time())
    points = [Metric("samples/requested", record.requested, now, 0), Metric("samples/failed", record.failed, now, 0)]
    charted = _by_interest(analysis)[: max(3, MAX_POINTS // max(samples * len(times), 1))]
    for k, term in product(_spread(len(times), MAX_POINTS // max(samples * len(charted), 1)), charted):
        name = f"{terms[term]} at {times[k]:.9g}".replace("+", "")
        series = enumerate(values[:, k, term].tolist())
        points += [Metric(f"samples/{name}", value, now, sample) for sample, value in series if math.isfinite(value)]
    client.log_batch(run, points)
    rows = ([sample, times[k], *values[sample, k].tolist()] for sample, k in np.ndindex(values.shape[:2]))
    _log_table(client, run, "samples.csv", ["sample", "time", *terms], rows)


def _by_interest(analysis: Analysis) -> list[int]:
    """Indices into the Hamiltonian's terms and then the rates: the lowest rate, the highest, and the rest by size."""
    terms = np.concatenate([analysis.terms.hamiltonian.value, analysis.terms.rates.value], axis=-1)
    size = abs(np.nan_to_num(terms)).sum(axis=0)
    size[[len(size) // 2, -1]] = np.inf
    return np.argsort(-size, kind="stable").tolist()


def _log_table(client: MlflowClient, run: str, name: str, header: list[str], rows: Iterable[list[float]]) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        with (Path(scratch) / name).open("w", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(header)
            writer.writerows(rows)
        client.log_artifact(run, file.name)
