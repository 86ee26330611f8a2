"""The stages of DVC: ``qlt --stage acquire|fit|report``, or this module as a script, from ``params.yaml``."""

import argparse
import csv
import io
import json
import os
import shutil
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, cast

from omegaconf import OmegaConf

from qlt.atomic import write_text
from qlt.errors import QltError
from qlt.pipeline import stages
from qlt.pipeline.command.failures import exit_with_message
from qlt.pipeline.command.launch import Launch
from qlt.pipeline.config import user_yaml
from qlt.pipeline.config.schema import Config
from qlt.pipeline.config.validation import build, differences
from qlt.pipeline.preflight.checks import check_fit_settings, dry_run
from qlt.pipeline.runs.acquisition import (
    Measurement,
    experiment_folder,
    find_experiment,
    keep,
    measure_once,
    read_files,
    stored_measurement,
)
from qlt.pipeline.runs.folder import ACQUISITION, COUNTS, DVC_FOLDER, MEASUREMENTS, PLAN, project_folder, write_config
from qlt.pipeline.runs.identity import asks_for
from qlt.pipeline.runs.storage import load, load_analysis, save
from qlt.pipeline.scopes import scope_of
from qlt.pipeline.ticking import ticking
from qlt.pipeline.versioning.project import PARAMS, composed
from qlt.sources.chip.acquisition import AnyAcquisition
from qlt.sources.file import FileSource

FOLDER = DVC_FOLDER


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("qlt --stage", description=__doc__)
    parser.add_argument("stage", choices=("acquire", "fit", "report"))
    stage = parser.parse_args(arguments).stage
    with exit_with_message(os.environ.get("HYDRA_FULL_ERROR") == "1"):
        values = _plain(user_yaml.read_yaml(PARAMS)[0])
        config = build(Config, values)
        if config.output_dir is not None or not config.report:
            raise QltError(f"dvc.yaml expects a report in {FOLDER}: leave output_dir null and report true")
        with stages.working(config):
            if stage == "acquire":
                acquire(config)
            elif stage == "fit":
                fit(config)
            else:
                report(config, values)


def acquire(config: Config) -> None:
    """Measure outside DVC's outputs, where nothing deletes the jobs, and copy the counts in."""
    _require_watched(config)
    check_fit_settings(config)
    if config.dry_run:
        print(dry_run(config, FOLDER))
        raise QltError("dry_run is on, so there are no counts, and the pipeline stops here")
    shared = project_folder() / "outputs" / MEASUREMENTS
    _shelve(stored_measurement(FOLDER), shared)
    if isinstance(config.source, FileSource):
        measurement = read_files(config, FOLDER)
    else:
        measurement = measure_once(config, shared)
        if measurement.acquisition.simulated:  # so that a change to the simulator's code takes effect
            shutil.rmtree(find_experiment(shared, config), ignore_errors=True)
    for name in (COUNTS, ACQUISITION, PLAN):
        (FOLDER / name).unlink(missing_ok=True)
    keep(measurement, FOLDER)


def fit(config: Config) -> None:
    acquisition = _acquisition(config)
    numbers = scope_of(acquisition).numbers(stages.fit(config, acquisition, FOLDER))
    write_text(FOLDER / "metrics.json", json.dumps(numbers.headline, indent=1) + "\n")
    for name, rows in {**numbers.series, **numbers.tables}.items():
        _write_table(FOLDER / "plots" / f"{name}.csv", rows)


def report(config: Config, values: Mapping[str, Any]) -> None:
    with ticking("loading the results"):
        started, acquisition, analysis = time.time(), _acquisition(config), load_analysis(FOLDER)
    write_config(values, FOLDER)
    name = os.environ.get("DVC_EXP_NAME", "")
    title = name or " ".join([*(path.name for path in config.inputs), "dvc repro"])
    launch = Launch(values, started, title, tags={"dvc_experiment": name})
    stages.report(config, launch, acquisition, analysis, FOLDER)
    if not name and (drift := differences(composed_defaults(), values)):
        print(
            f"note: this ran {PARAMS}, which differs from what conf/ composes ({drift})."
            " `dvc exp run` composes conf/ afresh.",
            file=sys.stderr,
        )


def composed_defaults(conf: Path = Path("conf")) -> dict[str, Any]:
    """Return what ``dvc exp run`` writes to ``params.yaml`` when it is given no overrides."""
    return _plain(composed(conf))


def _plain(config: Any) -> dict[str, Any]:
    return cast(dict[str, Any], OmegaConf.to_container(config, resolve=True))


def _require_watched(config: Config) -> None:
    """``dvc.yaml`` can depend on one path of the user's, ``watch``. An input outside it would change unnoticed."""
    for path in config.inputs:
        if path.resolve().is_relative_to(FOLDER.resolve()):
            raise QltError(f"{path} is an output of the pipeline, so it cannot be its input: copy it elsewhere")
        if not path.resolve().is_relative_to(Path(config.watch or FOLDER).resolve()):
            raise QltError(
                f"DVC would not notice a change to {path}, because watch is {config.watch}."
                " Set watch to that file, or to a folder that holds every input"
            )


def _shelve(measurement: Measurement | None, shared: Path) -> None:
    """Hardware counts that came by ``dvc pull`` are kept, and reused, like those that were measured here."""
    if measurement and measurement.recipe and not measurement.acquisition.simulated:
        path = experiment_folder(shared, measurement.recipe) / ACQUISITION
        if not path.exists():
            save(measurement, path)


def _acquisition(config: Config) -> AnyAcquisition:
    measurement = load(Measurement, FOLDER / ACQUISITION)
    if not (
        measurement.recipe is None if isinstance(config.source, FileSource) else asks_for(config, measurement.recipe)
    ):
        raise QltError(f"the counts in {FOLDER} are not those that {PARAMS} asks for: run the stage acquire first")
    return measurement.acquisition


def _write_table(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    text = io.StringIO()
    writer = csv.DictWriter(text, list({name: None for row in rows for name in row}), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    write_text(path, text.getvalue())


if __name__ == "__main__":
    main()
