"""All that differs between the run of one patch and that of a chip. ``scope_of`` is the only place that asks which."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol

from qlt.inference.analyze import analyze
from qlt.inference.chip.results import ChipAnalysis
from qlt.inference.findings import Analysis
from qlt.pipeline.config.schema import Config
from qlt.pipeline.runs.cluster import executor_for
from qlt.pipeline.runs.folder import UNFINISHED
from qlt.pipeline.runs.provenance import provenance
from qlt.pipeline.tracking.chip_metrics import chip_numbers
from qlt.pipeline.tracking.details import patch_numbers
from qlt.pipeline.tracking.record import RunNumbers
from qlt.report.terminal import chip_screen, summary_table
from qlt.sources.base import Acquisition
from qlt.sources.chip.acquisition import AnyAcquisition, ChipAcquisition
from qlt.sources.circuits.design import CircuitDesign

AnyAnalysis = Analysis | ChipAnalysis


class Scope(Protocol):
    """The stages ask this of an acquisition. Each ``analysis`` is the one that ``analyze`` returned."""

    def analyze(self, config: Config, folder: Path) -> AnyAnalysis: ...

    def screen(self, analysis: Any) -> str: ...

    def write_report(self, config: Config, analysis: Any, folder: Path) -> None: ...

    def numbers(self, analysis: Any) -> RunNumbers: ...


def scope_of(acquisition: AnyAcquisition) -> Scope:
    return WholeChip(acquisition) if isinstance(acquisition, ChipAcquisition) else OnePatch(acquisition)


@dataclass(frozen=True)
class OnePatch:
    acquisition: Acquisition

    def analyze(self, config: Config, folder: Path) -> Analysis:
        acquired, source = self.acquisition, config.source
        analysis = analyze(acquired.counts, truth=acquired.truth, **config.analysis_options(acquired.centres))
        # A simulator's first qubits stand for any, and a circuit may be laid out elsewhere.
        if isinstance(source, CircuitDesign) and (not acquired.simulated or max(source.qubits) >= analysis.qubits):
            return replace(analysis, physical_qubits=tuple(source.qubits))
        return analysis

    def screen(self, analysis: Analysis) -> str:
        return summary_table(analysis, self.acquisition.description, self.acquisition.simulated)

    def write_report(self, config: Config, analysis: Analysis, folder: Path) -> None:
        from qlt.report.page import write_report  # Matplotlib takes a second to load.

        write_report(folder, analysis, self.acquisition.counts, **_about(self.acquisition, config, folder))

    def numbers(self, analysis: Analysis) -> RunNumbers:
        return patch_numbers(analysis)


@dataclass(frozen=True)
class WholeChip:
    acquisition: ChipAcquisition

    def analyze(self, config: Config, folder: Path) -> ChipAnalysis:
        from qlt.pipeline.runs.patches import analyze_chip  # Only a chip needs joblib loaded.

        return analyze_chip(
            self.acquisition.counts,
            workers=config.chip.workers,
            executor=executor_for(config.chip, folder),
            folder=folder / UNFINISHED,
            truth=self.acquisition.truth,
            **config.analysis_options(self.acquisition.centres),
        )

    def screen(self, analysis: ChipAnalysis) -> str:
        return chip_screen(analysis, self.acquisition.description, self.acquisition.simulated)

    def write_report(
        self, config: Config, analysis: ChipAnalysis, folder: Path, further_pages: list[str] | None = None
    ) -> None:
        """Write the chip's page and those of its worst patches, or add ``further_pages`` to the ones that exist."""
        from qlt.report.chip_page import write_chip_report

        write_chip_report(
            folder,
            analysis,
            self.acquisition.counts,
            pages=further_pages or config.chip.pages,
            keep_pages=bool(further_pages),
            layout=self.acquisition.layout,
            workers=config.chip.workers if config.chip.launcher == "joblib" else 1,
            **_about(self.acquisition, config, folder),
        )

    def numbers(self, analysis: ChipAnalysis) -> RunNumbers:
        return chip_numbers(analysis.summary())


def _about(acquisition: AnyAcquisition, config: Config, folder: Path) -> dict[str, Any]:
    """Return the keywords that tell a report where its counts came from."""
    return {
        "truth": acquisition.truth,
        "description": acquisition.description,
        "simulated": acquisition.simulated,
        "provenance": provenance(config, folder),
    }
