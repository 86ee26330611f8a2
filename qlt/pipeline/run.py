"""One whole run: check, acquire, fit, report, track."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from qlt.atomic import WriteError
from qlt.errors import QltError
from qlt.pipeline import stages
from qlt.pipeline.command.launch import Launch
from qlt.pipeline.config.schema import Config
from qlt.pipeline.preflight.checks import check_fit_settings, dry_run
from qlt.pipeline.runs.acquisition import acquire
from qlt.pipeline.runs.folder import CONFIG, COUNTS, JOBS, MEASUREMENTS, REPORT, claim, write_config


def run(config: Config, launch: Launch, folder: Path) -> None:
    with stages.working(config):
        check_fit_settings(config)
        if config.dry_run:
            print(dry_run(config, folder))
            return
        with claim(folder, config.inputs, config.report), _advice_after_a_failed_write(launch, folder):
            _run_stages(config, launch, folder)
        print(f"\nResults are in {folder}" + (f"; open {REPORT} there." if config.report else ""), flush=True)


@contextmanager
def _advice_after_a_failed_write(launch: Launch, folder: Path) -> Iterator[None]:
    try:
        yield
    except (WriteError, QltError) as error:
        if not any(isinstance(each, WriteError) for each in (error, error.__cause__)):
            raise
        home = launch.sweep.folder if launch.sweep else folder
        raise QltError(
            f"{error}. All that was stored before is kept: once that is mended, run the same command with"
            f" output_dir={home}, and it resumes"
        ) from error


def _run_stages(config: Config, launch: Launch, folder: Path) -> None:
    home = launch.sweep.folder if launch.sweep else folder
    try:
        acquisition = acquire(config, folder, home / MEASUREMENTS if launch.sweep else None)
    except BaseException:
        if config.output_dir is None and any(home.rglob(f"{JOBS}/*.json")):
            print(f"To go on without paying twice, run the same command with output_dir={home}", file=sys.stderr)
        raise
    # Until there are new results, the folder keeps the config that goes with the old ones.
    if not (folder / CONFIG).exists():
        write_config(launch.values, folder)
    try:
        analysis = stages.fit(config, acquisition, folder)
    except QltError as error:
        if acquisition.simulated or config.inputs:
            raise
        raise QltError(f"{error}\nThe counts are safe in {folder / COUNTS}") from error
    write_config(launch.values, folder)
    stages.report(config, launch, acquisition, analysis, folder)
