"""Predictions from a result in whichever form the user has it: in memory, or as a stored run."""

import os

from qlt.errors import require_type
from qlt.inference.findings import Analysis
from qlt.inference.results import MarkovianFit
from qlt.pipeline.storage import load_analysis
from qlt.predictions.budget import ErrorBudget, budget_of
from qlt.predictions.learned import Learned

Result = Analysis | MarkovianFit | str | os.PathLike[str]


def error_budget(result: Result, duration: float | None = None, gate: object = None) -> ErrorBudget:
    """Split the process infidelity of a wait of ``duration``, in the counts' time unit, into its causes.

    For a repeated gate, ``duration`` counts repetitions and is 1 by default. ``gate`` is the intended one: a name such
    as ``"X90"`` or ``"CZ"``, a unitary matrix with the first qubit leftmost, or a Qiskit gate or circuit. Without it,
    the nearest usual gate is taken. If the counts are not in gates, ``gate`` is what all of ``duration`` should make.
    """
    return budget_of(_learned(result), duration, gate)


def _learned(result: Result) -> Learned:
    if isinstance(result, str | os.PathLike):
        result = load_analysis(result)
    require_type("result", result, Analysis | MarkovianFit, "what analyze or fit_device returns, or a run's folder")
    return Learned.of(result)
