"""The run folder: the names of its files, and the guards against overwriting what is not ours."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import yaml

from qlt.atomic import write_text
from qlt.authorship import is_ours, require_free
from qlt.errors import QltError
from qlt.locks import LOCK, hold

CONFIG = "config.yaml"
COUNTS = "counts.csv"
ACQUISITION = "acquisition.npz"
MODELS = "models.npz"
SUMMARY = "summary.json"
REPORT = "report.html"
FIGURES = "figures"
JOBS = "jobs"
UNFINISHED = "unfinished"
MEASUREMENTS = "measurements"
PLAN = "plan.json"
RECIPE = "recipe.json"
DVC_FOLDER = Path("outputs/dvc")

_CONFIG_MARK = "# qlt config, format "
CONFIG_FORMAT = 1


def project_folder() -> Path:
    """Return the working directory, or the repository when DVC runs an experiment in a temporary copy of it."""
    return Path(os.environ.get("DVC_ROOT") or Path.cwd())


def require_outside(place: Path, inputs: Sequence[Path]) -> None:
    """A lab's folder is only ever read."""
    for folder in filter(os.path.isdir, inputs):
        if Path(os.path.realpath(place.expanduser())).is_relative_to(os.path.realpath(folder)):
            raise QltError(
                f"qlt would write into {folder}, and never changes a folder that it reads: run it from another"
                " directory, with any output_dir outside that folder"
            )


@contextmanager
def claim(folder: Path, inputs: Sequence[Path], report: bool = True) -> Iterator[None]:
    """Hold the folder for one run, provided that the run would destroy none of the user's files."""
    require_outside(folder, inputs)
    for path in inputs:
        for name in (CONFIG, ACQUISITION, MODELS, SUMMARY, REPORT):
            if path.exists() and (folder / name).exists() and path.samefile(folder / name):
                raise QltError(f"the results would overwrite the input {path}: choose another output_dir")
    for name in (CONFIG, ACQUISITION, MODELS, SUMMARY, *[REPORT] * report):
        require_free(folder / name, "move it, or choose another output_dir")
    with hold(folder, f"another qlt is at work in {folder}: wait for it, or choose another output_dir"):
        yield


def discard_if_unused(folder: Path) -> None:
    """Hydra makes the folder before the config is checked. A run that wrote nothing should leave nothing."""
    with suppress(OSError):
        if {path.name for path in folder.iterdir()} <= {LOCK}:
            (folder / LOCK).unlink(missing_ok=True)
            folder.rmdir()


def forget_finished(folder: Path) -> None:
    """Remove what ``analyze_chip`` kept in ``folder``, and nothing else."""
    for path in filter(is_ours, folder.glob("*.npz")):
        path.unlink()
    with suppress(OSError):
        folder.rmdir()


def write_config(values: Mapping[str, Any], folder: Path) -> None:
    text = yaml.safe_dump(dict(values), sort_keys=False, allow_unicode=True)
    write_text(folder / CONFIG, f"{_CONFIG_MARK}{CONFIG_FORMAT}\n{text}")
