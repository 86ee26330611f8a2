"""One Hydra job, alone or in a sweep."""

import sys
import time
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from hydra.conf import HydraConf
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from qlt.pipeline.command.failures import EXPECTED, SweepError, exit_with_message
from qlt.pipeline.command.launch import Launch, Sweep
from qlt.pipeline.command.sweep_table import note_finished
from qlt.pipeline.config.schema import Config
from qlt.pipeline.config.validation import build
from qlt.pipeline.run import run
from qlt.pipeline.runs.folder import discard_if_unused
from qlt.sources.file import FileSource

_NOT_IN_NAMES = ("output_dir", "tracking", "progress", "report", "hydra")
_PLAN_KEYS = ("grid", "shots", "settings")


def run_job(composed: DictConfig, launch_id: str, traceback: bool) -> None:
    hydra = HydraConfig.get()
    folder = _shortened(Path(hydra.runtime.output_dir))
    if hydra.mode != RunMode.MULTIRUN:
        # Leaving by SystemExit keeps Hydra from adding a line of its own to the message.
        try:
            with exit_with_message(traceback):
                _run(composed, hydra, folder, None)
        finally:
            if OmegaConf.select(composed, "output_dir", throw_on_resolution_failure=False) is None:
                discard_if_unused(folder)
        return
    home = _shortened(Path(hydra.runtime.cwd, hydra.sweep.dir))
    SweepError.forget(folder)
    try:
        _run(composed, hydra, folder, Sweep(launch_id, home.name, home))
    except EXPECTED as error:
        raise SweepError.record(error, folder, home, launch_id) from error


def _run(composed: DictConfig, hydra: HydraConf, folder: Path, sweep: Sweep | None) -> None:
    values = cast(dict[str, Any], OmegaConf.to_container(composed, resolve=True))
    config = build(Config, values)
    overrides = cast(list[str], OmegaConf.to_container(hydra.overrides.task, resolve=False))
    if isinstance(config.source, FileSource) and (unused := [o for o in overrides if o.startswith(_PLAN_KEYS)]):
        print(f"warning: a file says what was measured, so {' '.join(unused)} has no effect", file=sys.stderr)
    if hydra.runtime.choices.get("hydra/launcher", "basic") != "basic" and sweep:
        config = replace(config, progress=False)  # the bars of parallel jobs would write over one another
        config = replace(config, chip=replace(config.chip, workers=config.chip.workers or 1))  # the cores are taken
    tags = {f"choice.{group}": choice for group, choice in hydra.runtime.choices.items() if "hydra" not in group}
    run(config, Launch(values, time.time(), _run_name(config, overrides), sweep, tags), folder)
    if sweep and not config.dry_run:
        note_finished(sweep, hydra.job.num, folder, overrides)


def _run_name(config: Config, overrides: list[str]) -> str:
    """MLflow's list shows only the start of a name, so a file comes first, and its folder after it."""
    if not isinstance(config.source, FileSource):
        return " ".join(override for override in overrides if not override.startswith(_NOT_IN_NAMES))
    files = [f"{path.name} ({path.parent.name})" if path.parent.name else path.name for path in config.inputs]
    hidden = (*_NOT_IN_NAMES, "source=", "source.path=")
    return " ".join([*files, *(override for override in overrides if not override.startswith(hidden))])


def _shortened(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
