"""Hand a finished run to MLflow. The results are on disk by then, so a failure here only warns."""

import atexit
import gc
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from qlt.inference.chip.results import ChipAnalysis
from qlt.inference.findings import Analysis
from qlt.pipeline.launch import Launch
from qlt.pipeline.schema import Config
from qlt.sources.base import Acquisition
from qlt.sources.chip.acquisition import ChipAcquisition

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


def track(
    config: Config,
    launch: Launch,
    acquisition: Acquisition | ChipAcquisition,
    analysis: Analysis | ChipAnalysis,
    folder: Path,
) -> None:
    if not config.tracking.enabled:
        return
    for variable, value in _ENVIRONMENT.items():
        os.environ.setdefault(variable, value)
    try:
        with _without_collection():
            from qlt.pipeline.mlflow_log import log_run  # MLflow reads the variables as it loads

            log_run(config, launch, acquisition, analysis, folder)
    except Exception as error:  # whatever a store or a server may raise
        reason = re.sub(r"(?<=://)[^/\s]*@", "", str(error).strip().partition("\n")[0])[:300]
        print(f"warning: MLflow could not log this run; its results are safe in {folder}. {reason}", file=sys.stderr)


@contextmanager
def _without_collection() -> Iterator[None]:
    """Loading MLflow makes many objects and little garbage, and the search for it takes a quarter of the time."""
    atexit.register(gc.freeze)  # spares the searches with which Python ends
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
