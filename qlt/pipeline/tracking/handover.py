"""Hand a finished run to MLflow. The results are on disk by then, so a failure here only warns."""

import os
import pickle
import re
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from qlt.errors import QltError
from qlt.pipeline.command.launch import Launch
from qlt.pipeline.config.schema import Config
from qlt.pipeline.scopes import AnyAnalysis
from qlt.pipeline.ticking import ticking
from qlt.pipeline.tracking.log import entry_of
from qlt.pipeline.tracking.record import Entry
from qlt.sources.chip.acquisition import AnyAcquisition

_ENVIRONMENT = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_LOGGING_LEVEL": "ERROR",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    # With MLflow's own patience, a server that is down holds the run up for minutes.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "20",
}
_WRITER = "from qlt.pipeline.tracking.writer import serve; serve()"


def track(
    config: Config,
    launch: Launch,
    acquisition: AnyAcquisition,
    analysis: AnyAnalysis,
    folder: Path,
    write: Callable[[Entry], None],
) -> None:
    """Log the run through ``write``. A failure is a warning, without the password that a URI may hold."""
    if not config.tracking.enabled:
        return
    try:
        with ticking("logging to MLflow"):
            write(entry_of(config, launch, acquisition, analysis, folder))
    except Exception as error:  # whatever a store or a server may raise
        reason = re.sub(r"(?<=://)[^/\s]*@", "", str(error).strip().partition("\n")[0])[:300]
        print(f"warning: MLflow could not log this run; its results are safe in {folder}. {reason}", file=sys.stderr)


@contextmanager
def writer_beside_the_report(config: Config, launch: Launch) -> Iterator[Callable[[Entry], None]]:
    """Loading MLflow and opening its store take as long as the report, so a second process does that meanwhile.

    The jobs of a sweep share one process, and so load it only once.
    """
    worthwhile = config.tracking.enabled and config.report and not launch.sweep and "mlflow" not in sys.modules
    if not (process := _start_writer() if worthwhile else None):
        yield _write_here
        return
    with process:
        yield partial(_send, process)


def _write_here(entry: Entry) -> None:
    _configure_mlflow()
    from qlt.pipeline.tracking.writer import write_entry  # MLflow takes seconds to load.

    write_entry(entry)


def _start_writer() -> subprocess.Popen[bytes] | None:
    _configure_mlflow()
    try:
        return subprocess.Popen(
            [sys.executable, "-P", "-c", _WRITER],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            start_new_session=True,  # Ctrl-C must not reach it, for a database that is half made is broken.
        )
    except OSError:
        return None


def _send(process: subprocess.Popen[bytes], entry: Entry) -> None:
    reason, _ = process.communicate(pickle.dumps(entry))
    if process.returncode:
        raise QltError(reason.decode(errors="replace"))


def _configure_mlflow() -> None:
    """Set the variables that MLflow reads as it loads."""
    for variable, value in _ENVIRONMENT.items():
        os.environ.setdefault(variable, value)
