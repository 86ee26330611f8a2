"""What a run looks like in MLflow: a parent for its sweep, the run itself, and its bootstrap nested within."""

import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from qlt.authorship import is_ours
from qlt.pipeline.command.launch import Launch
from qlt.pipeline.config.schema import Config
from qlt.pipeline.config.validation import flatten
from qlt.pipeline.runs import folder as names
from qlt.pipeline.runs.identity import file_hash
from qlt.pipeline.runs.provenance import git_commit, git_is_dirty, qlt_commit, versions
from qlt.pipeline.scopes import AnyAnalysis, scope_of
from qlt.pipeline.tracking.details import points_of
from qlt.pipeline.tracking.record import Entry, RunRecord
from qlt.sources.chip.acquisition import AnyAcquisition


def entry_of(config: Config, launch: Launch, acquisition: AnyAcquisition, analysis: AnyAnalysis, folder: Path) -> Entry:
    numbers = scope_of(acquisition).numbers(analysis)
    points = [point for rows in ([numbers.headline], *numbers.series.values()) for point in points_of(rows)]
    run = RunRecord(
        config.tracking.run_name or launch.name or "defaults",
        _tags(launch, acquisition, analysis, folder),
        launch.started,
        {key: _text(value) for key, value in _params(launch.values).items()},
        points=[*points, *numbers.losses],
        files=list(_files(folder)),
        sheets=numbers.sheets,
        tables={f"{name}.json": _columns(rows) for name, rows in numbers.tables.items() if rows},
        nested=numbers.nested,
    )
    return Entry(run, config.tracking.experiment, launch.sweep)


def _columns(rows: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    return {column: [row.get(column) for row in rows] for column in rows[0]}


def _params(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the config by its keys, and each component's class under its group's name, which makes a short column."""
    flat = flatten(values)
    classes = {key: target.rpartition(".")[2] for key, target in flat.items() if key.endswith("._target_")}
    return {key.removesuffix("._target_"): classes.get(key, value) for key, value in flat.items()}


def _text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _tags(launch: Launch, acquisition: AnyAcquisition, analysis: AnyAnalysis, folder: Path) -> dict[str, str]:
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


def _files(folder: Path) -> Iterator[tuple[Path, str | None]]:
    results = (folder / name for name in (names.CONFIG, names.MODELS, names.SUMMARY, names.REPORT))
    for path in (folder / names.COUNTS, *filter(is_ours, results)):
        yield path, None
    if is_ours(folder / names.REPORT):
        for path in filter(is_ours, (folder / names.FIGURES).rglob("*")):
            yield path, path.parent.relative_to(folder).as_posix()
