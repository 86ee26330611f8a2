"""Quantum Liouvillian Tomography: from Pauli counts to the time-local generator, with error bars.

Each name is imported on first use, so ``import qlt`` is instant and loads no torch, Qiskit, Hydra or MLflow.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from qlt.released import finder

if TYPE_CHECKING:
    from qlt.algebra.interop import to_qiskit, to_qutip
    from qlt.algebra.lindblad import canonical_form
    from qlt.counts.jobs import Job
    from qlt.counts.reading.reader import read_counts, read_patches
    from qlt.counts.table import Counts
    from qlt.counts.writer import write_counts, write_patches
    from qlt.device.findings.examine import fit_device
    from qlt.device.model.terms import DeviceModel
    from qlt.errors import QltError
    from qlt.estimators.generator.joint import Joint
    from qlt.estimators.generator.local import Local
    from qlt.estimators.maps.fit import fit_maps
    from qlt.estimators.optimizers import Adam, Direct
    from qlt.estimators.paper.choices import Paper
    from qlt.estimators.results import Maps, Spam
    from qlt.estimators.spam.fit import fit_spam
    from qlt.inference.analyze import analyze
    from qlt.inference.chip.results import ChipAnalysis
    from qlt.inference.findings import Analysis
    from qlt.inference.results import Verdict
    from qlt.inference.verdict.decision import check_divisibility
    from qlt.pipeline.predictions.exports import to_aer_pass, to_decoupling_pass, to_pauli_channel, to_qutip_operators
    from qlt.pipeline.predictions.forecasts import choose_sequence, error_budget, predict, simulate
    from qlt.pipeline.runs.patches import analyze_chip
    from qlt.pipeline.runs.storage import load_analysis
    from qlt.planning.forecast import forecast
    from qlt.planning.guess import Guess
    from qlt.planning.planner import make_plan
    from qlt.progress import show_progress
    from qlt.report.chip_page import write_chip_report
    from qlt.report.page import write_report
    from qlt.report.plots import (
        plot_coherence,
        plot_conditional_phase,
        plot_decay,
        plot_drift,
        plot_hamiltonian,
        plot_ramsey,
        plot_rates,
        plot_sequence,
        plot_spectrum,
    )
    from qlt.sample import sample_path
    from qlt.sources.any_backend import counts_from_results, measure, tomography_circuits

_HOMES = {
    "algebra.interop": ("to_qiskit", "to_qutip"),
    "algebra.lindblad": ("canonical_form",),
    "counts.jobs": ("Job",),
    "counts.reading.reader": ("read_counts", "read_patches"),
    "counts.table": ("Counts",),
    "counts.writer": ("write_counts", "write_patches"),
    "errors": ("QltError",),
    "device.model.terms": ("DeviceModel",),
    "device.findings.examine": ("fit_device",),
    "estimators.generator.joint": ("Joint",),
    "estimators.generator.local": ("Local",),
    "estimators.maps.fit": ("fit_maps",),
    "estimators.optimizers": ("Adam", "Direct"),
    "estimators.paper.choices": ("Paper",),
    "estimators.results": ("Maps", "Spam"),
    "estimators.spam.fit": ("fit_spam",),
    "inference.findings": ("Analysis",),
    "inference.analyze": ("analyze",),
    "inference.chip.results": ("ChipAnalysis",),
    "inference.results": ("Verdict",),
    "inference.verdict.decision": ("check_divisibility",),
    "pipeline.runs.patches": ("analyze_chip",),
    "pipeline.predictions.exports": ("to_aer_pass", "to_decoupling_pass", "to_pauli_channel", "to_qutip_operators"),
    "pipeline.predictions.forecasts": ("choose_sequence", "error_budget", "predict", "simulate"),
    "pipeline.runs.storage": ("load_analysis",),
    "planning.forecast": ("forecast",),
    "planning.guess": ("Guess",),
    "planning.planner": ("make_plan",),
    "progress": ("show_progress",),
    "report.chip_page": ("write_chip_report",),
    "report.page": ("write_report",),
    "report.plots": (
        "plot_coherence",
        "plot_conditional_phase",
        "plot_decay",
        "plot_drift",
        "plot_hamiltonian",
        "plot_ramsey",
        "plot_rates",
        "plot_sequence",
        "plot_spectrum",
    ),
    "sample": ("sample_path",),
    "sources.any_backend": ("counts_from_results", "measure", "tomography_circuits"),
}

__all__ = [
    "Adam", "Analysis", "ChipAnalysis", "Counts", "DeviceModel", "Direct", "Guess", "Job", "Joint", "Local", "Maps",
    "Paper", "QltError", "Spam", "Verdict", "analyze", "analyze_chip", "canonical_form", "check_divisibility",
    "choose_sequence", "counts_from_results", "error_budget", "fit_device", "fit_maps", "fit_spam", "forecast",
    "load_analysis", "make_plan", "measure", "plot_coherence", "plot_conditional_phase", "plot_decay", "plot_drift",
    "plot_hamiltonian", "plot_ramsey", "plot_rates", "plot_sequence", "plot_spectrum", "predict", "read_counts",
    "read_patches", "sample_path", "show_progress", "simulate", "to_aer_pass", "to_decoupling_pass", "to_pauli_channel",
    "to_qiskit", "to_qutip", "to_qutip_operators", "tomography_circuits", "write_chip_report", "write_counts",
    "write_patches", "write_report",
]  # fmt: skip

finder.install()


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"qlt.{home}"), name)
    raise AttributeError(f"module 'qlt' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
