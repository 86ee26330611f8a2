"""Write a run to MLflow. As a program, it opens the store and then waits for the run on its standard input."""

import csv
import getpass
import os
import pickle
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import nullcontext, redirect_stdout, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from mlflow import MlflowClient
from mlflow.entities import Metric, Param, RunTag

from qlt.locks import hold
from qlt.pipeline.command.launch import Sweep
from qlt.pipeline.tracking.record import Entry, RunRecord
from qlt.pipeline.tracking.store import experiment_id, open_store, store_uri, turn_to_write, warm_up


def write_entry(entry: Entry) -> None:
    uri, run, sweep = store_uri(), entry.run, entry.sweep
    with turn_to_write(uri):
        client = open_store(uri)
        with hold(sweep.folder, name=".mlflow.lock") if sweep else nullcontext():
            experiment = experiment_id(client, entry.experiment)
            parent = _sweep_run(client, experiment, sweep, run.started) if sweep else None
        _write_run(client, experiment, run, parent)


def _sweep_run(client: MlflowClient, experiment: str, sweep: Sweep, started: float | None) -> str:
    if found := client.search_runs([experiment], f"tags.sweep_id = '{sweep.id}'", max_results=1):
        return found[0].info.run_id
    record = RunRecord(f"sweep {sweep.name}", {"sweep_id": sweep.id, "kind": "sweep"}, started)
    return _write_run(client, experiment, record)


def _write_run(client: MlflowClient, experiment: str, record: RunRecord, parent: str | None = None) -> str:
    origin = {"mlflow.source.name": "qlt", "mlflow.source.type": "LOCAL"}
    with suppress(KeyError, OSError):
        origin["mlflow.user"] = getpass.getuser()
    if parent:
        record = replace(record, tags={**record.tags, "mlflow.parentRunId": parent})
    now = int(1000 * time.time())
    started = int(1000 * record.started) if record.started else now
    run = client.create_run(experiment, started, origin, _encodable(record.name, 250)).info.run_id
    try:
        client.log_batch(run, tags=[RunTag(key, _encodable(value, 4000)) for key, value in record.tags.items()])
        client.log_batch(run, params=[Param(key, _encodable(value, 6000)) for key, value in record.params.items()])
        client.log_batch(run, [Metric(name, value, now, step) for name, value, step in record.points])
        for path, folder in record.files:
            client.log_artifact(run, str(path), folder)
        for name, rows in record.sheets.items():
            _write_sheet(client, run, name, rows)
        for name, columns in record.tables.items():
            client.log_table(run, dict(columns), name)
        for child in record.nested:
            _write_run(client, experiment, child, run)
    except BaseException:
        client.set_terminated(run, "FAILED")
        raise
    client.set_terminated(run)
    return run


def _encodable(text: str, most: int) -> str:
    return text.encode(errors="replace").decode()[:most]


def _write_sheet(client: MlflowClient, run: str, name: str, rows: Sequence[Sequence[Any]]) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        with (Path(scratch) / name).open("w", newline="") as file:
            csv.writer(file).writerows(rows)
        client.log_artifact(run, file.name)


def serve() -> None:
    """Write the run that comes on the standard input. The standard output gets only the reason of a failure."""
    try:
        with redirect_stdout(sys.stderr):
            warm_up(store_uri())
            if sent := sys.stdin.buffer.read():
                write_entry(pickle.loads(sent))
    except Exception as error:  # whatever a store or a server may raise
        with suppress(BrokenPipeError):
            os.write(sys.stdout.fileno(), str(error).encode(errors="replace"))
        sys.exit(1)
