"""The forms in which a user has a result. ``subject_of`` is the only place that asks which it is."""

import os

from qlt.device.results import MarkovianFit
from qlt.errors import require_type
from qlt.inference.chip.results import ChipAnalysis
from qlt.inference.findings import Analysis
from qlt.pipeline.predictions.chip import ChipSubject
from qlt.pipeline.predictions.patch import PatchSubject
from qlt.pipeline.predictions.subject import Subject
from qlt.pipeline.runs.storage import load_analysis
from qlt.predictions.chip import ChipModel
from qlt.predictions.learned import Learned

Result = Analysis | MarkovianFit | ChipAnalysis | str | os.PathLike[str]


def subject_of(result: Result) -> Subject:
    if isinstance(result, str | os.PathLike):
        result = load_analysis(result)
    expected = "what analyze, analyze_chip or fit_device returns, or the folder of a run"
    require_type("result", result, Analysis | MarkovianFit | ChipAnalysis, expected)
    return ChipSubject(ChipModel(result)) if isinstance(result, ChipAnalysis) else PatchSubject(Learned.of(result))
