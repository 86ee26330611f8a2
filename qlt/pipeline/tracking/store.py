"""Where MLflow keeps the runs: the store, the experiment within it, and artifacts that moved with their folder."""

import os
import sqlite3
import sys
from contextlib import AbstractContextManager, closing, nullcontext
from pathlib import Path

from mlflow import MlflowClient
from mlflow.entities import Experiment, LifecycleStage
from mlflow.exceptions import MlflowException
from mlflow.utils.file_utils import local_file_uri_to_path
from mlflow.utils.uri import is_local_uri

from qlt.locks import hold
from qlt.pipeline.runs.folder import project_folder

_SQLITE = "sqlite:///"
_ARTIFACTS = "mlruns"


def store_uri() -> str:
    path = str(project_folder() / "mlflow.db")
    # SQLAlchemy and MLflow disagree on how these characters are escaped in a URI.
    default = _SQLITE + (os.path.relpath(path) if set(path) & set("?#%") else path)
    return os.environ.get("MLFLOW_TRACKING_URI") or default


def turn_to_write(uri: str) -> AbstractContextManager[object]:
    """SQLite takes one writer at a time, and processes that create a database together break it."""
    database = _database(uri)
    return hold(database.parent, name=f"{database.name}.lock") if database else nullcontext()


def open_store(uri: str) -> MlflowClient:
    client = MlflowClient(uri)
    if database := _database(uri):
        _follow_move(database)
    return client


def warm_up(uri: str) -> None:
    """Make a local database if there is none, and let SQLAlchemy set itself up, as it does on the first query."""
    if _database(uri):
        with turn_to_write(uri):
            open_store(uri).search_experiments(max_results=1)


def experiment_id(client: MlflowClient, name: str | None) -> str:
    name = name or os.environ.get("MLFLOW_EXPERIMENT_NAME") or "qlt"
    found = client.get_experiment_by_name(name)
    if found and found.lifecycle_stage == LifecycleStage.ACTIVE:
        return found.experiment_id
    local = _database(client.tracking_uri) and "DVC_ROOT" in os.environ
    artifacts = (project_folder() / _ARTIFACTS / "dvc").as_uri() if local else None
    try:
        if found:
            _free_the_name(client, found)
        # The tag tells the UI that this experiment holds runs, and not the traces of a language model.
        return client.create_experiment(name, artifacts, {"mlflow.experimentKind": "custom_model_development"})
    except MlflowException:  # another run may have been first
        if not (found := client.get_experiment_by_name(name)):
            raise
        return found.experiment_id


def _free_the_name(client: MlflowClient, deleted: Experiment) -> None:
    """A deleted experiment keeps its name and takes no runs, and only a living one can be renamed."""
    name = f"{deleted.name} (deleted, id {deleted.experiment_id})"
    client.restore_experiment(deleted.experiment_id)
    try:
        client.rename_experiment(deleted.experiment_id, name)
    finally:
        client.delete_experiment(deleted.experiment_id)
    print(f"note: MLflow's experiment {deleted.name!r} begins anew. The deleted one is now {name!r}.", file=sys.stderr)


def _database(uri: str) -> Path | None:
    return Path(uri.removeprefix(_SQLITE).partition("?")[0]).absolute() if uri.startswith(_SQLITE) else None


def _follow_move(database: Path) -> None:
    """Point at the artifacts beside the database. MLflow stores absolute paths, and has no call to change them."""
    with closing(sqlite3.connect(database)) as store, store:
        for experiment, location in store.execute(
            "SELECT experiment_id, artifact_location FROM experiments"
        ).fetchall():
            then = Path(local_file_uri_to_path(location)) if is_local_uri(location, False) else Path()
            now = database.parent / _ARTIFACTS / then.name
            if then.parent.name != _ARTIFACTS or then == now:
                continue
            runs = store.execute("SELECT run_uuid FROM runs WHERE experiment_id = ?", (experiment,)).fetchall()
            moved = [((now / run / "artifacts").as_uri(), run) for (run,) in runs if (now / run).is_dir()]
            # A database that several projects share rightly points to a folder elsewhere.
            if moved or not then.parents[1].exists():
                store.executemany("UPDATE runs SET artifact_uri = ? WHERE run_uuid = ?", moved)
                store.execute(
                    "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?", (now.as_uri(), experiment)
                )
