"""``qlt pages RUN [PATCH ...]``, which writes the pages of a chip's patches from the stored results."""

from collections.abc import Sequence
from pathlib import Path

from omegaconf import OmegaConf

from qlt.counts.patches import standard_name
from qlt.errors import QltError
from qlt.inference.chip.results import ChipAnalysis
from qlt.pipeline.config.schema import Config
from qlt.pipeline.config.user_yaml import read_yaml
from qlt.pipeline.config.validation import build
from qlt.pipeline.runs.acquisition import Measurement
from qlt.pipeline.runs.folder import ACQUISITION, CONFIG, MODELS, REPORT, claim
from qlt.pipeline.runs.storage import load, load_analysis
from qlt.pipeline.scopes import WholeChip, scope_of
from qlt.pipeline.stages import working
from qlt.pipeline.ticking import ticking


def write_pages(arguments: Sequence[str]) -> None:
    """Write the page of each patch that is named after the run's folder, or of all if none is."""
    if not arguments or not (Path(arguments[0]) / MODELS).is_file():
        raise QltError("qlt pages needs the folder of a chip's run, and then any patches: qlt pages RUN q3-q4")
    folder, names = Path(arguments[0]), list(map(standard_name, arguments[1:]))
    config = build(Config, OmegaConf.to_container(read_yaml(folder / CONFIG)[0]))
    with claim(folder, ()), working(config):
        with ticking("loading the run"):
            analysis, scope = load_analysis(folder), scope_of(load(Measurement, folder / ACQUISITION).acquisition)
        if not (isinstance(analysis, ChipAnalysis) and isinstance(scope, WholeChip)):
            raise QltError(f"{folder} is not the run of a chip, so its only page is {REPORT}")
        scope.write_report(config, analysis, folder, names or list(analysis.patches))
    print(f"Open {folder / REPORT}, which links to the pages.")
