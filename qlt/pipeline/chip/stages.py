"""The stages ``fit`` and ``report`` of a chip, and the command that writes further pages."""

import json
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from qlt.atomic import atomic_write
from qlt.authorship import is_ours
from qlt.counts.patches import standard_name
from qlt.errors import QltError
from qlt.inference.chip.results import ChipAnalysis
from qlt.pipeline.chip.analyze import analyze_chip, forget_finished
from qlt.pipeline.config.schema import ChipRun, Config
from qlt.pipeline.config.user_yaml import read_yaml
from qlt.pipeline.config.validation import build
from qlt.pipeline.runs.acquisition import Measurement
from qlt.pipeline.runs.folder import ACQUISITION, CONFIG, MODELS, REPORT, SUMMARY, UNFINISHED, claim
from qlt.pipeline.runs.provenance import provenance
from qlt.pipeline.runs.storage import Models, load, load_analysis, save
from qlt.pipeline.stages import analysis_options, working
from qlt.report.chip.terminal import chip_screen
from qlt.report.chip.view import ChipView
from qlt.sources.chip.acquisition import ChipAcquisition

_CLUSTER_DEFAULTS = {"timeout_min": 60, "mem_gb": 8, "cpus_per_task": 1, "name": "qlt"}


def fit(config: Config, acquisition: ChipAcquisition, folder: Path) -> ChipAnalysis:
    """Write ``models.npz`` and ``summary.json``. Until then, finished patches are kept in ``unfinished/``."""
    try:
        analysis = analyze_chip(
            acquisition.counts,
            workers=config.chip.workers,
            executor=executor_for(config.chip, folder),
            folder=folder / UNFINISHED,
            truth=acquisition.truth,
            **analysis_options(config, acquisition.centres),
        )
    except BaseException:
        if config.output_dir is None and any((folder / UNFINISHED).glob("*.npz")):
            print(f"To go on from the finished patches, run the same command with output_dir={folder}", file=sys.stderr)
        raise
    save(Models(analysis, acquisition.truth), folder / MODELS)
    with atomic_write(folder / SUMMARY) as file:  # In pieces, because the whole text takes ten times its size to make.
        pieces = json.JSONEncoder(indent=1, allow_nan=False).iterencode(analysis.summary())
        file.writelines(map(str.encode, pieces))
        file.write(b"\n")
    forget_finished(folder / UNFINISHED)
    return analysis


def executor_for(settings: ChipRun, folder: Path) -> Any:
    """submitit's, or None to work here. Making one submits nothing."""
    if settings.launcher == "joblib":
        return None
    try:
        import submitit
    except ImportError:
        raise QltError("submitit is not installed: install qlt with its extra slurm") from None
    slurm = settings.launcher == "slurm"
    try:
        executor = submitit.AutoExecutor(folder / "cluster", "slurm" if slurm else "local")
        own = {key if key in _CLUSTER_DEFAULTS else f"slurm_{key}": value for key, value in settings.slurm.items()}
        executor.update_parameters(**_CLUSTER_DEFAULTS | own)
    except RuntimeError as error:
        raise QltError("Slurm's srun is not on this machine: use chip.launcher=joblib to work here") from error
    except (NameError, ValueError, AssertionError) as error:
        raise QltError(f"submitit refuses chip.slurm: {' '.join(str(error).split())}") from error
    return executor


def report(config: Config, acquisition: ChipAcquisition, analysis: ChipAnalysis, folder: Path) -> None:
    """Print the screen, and write ``report.html`` and ``figures/``. An older report is renewed in any case."""
    print(chip_screen(ChipView(analysis, acquisition.description, acquisition.simulated)), flush=True)
    if config.report or is_ours(folder / REPORT):
        _write_report(config, acquisition, analysis, folder, config.chip.pages)


def write_pages(arguments: Sequence[str]) -> None:
    """``qlt pages RUN [PATCH ...]``, from the stored results. Without a patch, all get a page."""
    if not arguments or not (Path(arguments[0]) / MODELS).is_file():
        raise QltError("qlt pages needs the folder of a chip's run, and then any patches: qlt pages RUN q3-q4")
    folder, names = Path(arguments[0]), list(map(standard_name, arguments[1:]))
    with claim(folder, ()):
        analysis, acquisition = load_analysis(folder), load(Measurement, folder / ACQUISITION).acquisition
        if not (isinstance(analysis, ChipAnalysis) and isinstance(acquisition, ChipAcquisition)):
            raise QltError(f"{folder} is not the run of a chip, so its only page is {REPORT}")
        config = build(Config, OmegaConf.to_container(read_yaml(folder / CONFIG)[0]))
        with working(config):
            _write_report(config, acquisition, analysis, folder, names or list(analysis.patches), keep_pages=True)
    print(f"Open {folder / REPORT}, which links to the pages.")


def _write_report(
    config: Config,
    acquisition: ChipAcquisition,
    analysis: ChipAnalysis,
    folder: Path,
    pages: int | Iterable[str],
    keep_pages: bool = False,
) -> None:
    from qlt.report.chip.page import write_chip_report  # matplotlib takes a second to load

    write_chip_report(
        folder,
        analysis,
        acquisition.counts,
        pages=pages,
        layout=acquisition.layout,
        truth=acquisition.truth,
        description=acquisition.description,
        simulated=acquisition.simulated,
        provenance=provenance(config, folder),
        workers=config.chip.workers if config.chip.launcher == "joblib" else 1,
        keep_pages=keep_pages,
    )
