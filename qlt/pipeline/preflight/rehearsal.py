"""The fit, rehearsed on one idle simulated qubit at the times that the device would realise.

That applies the analysis's own rules for ``at``, the estimator and the optimizer, so none of them is repeated.
"""

from dataclasses import replace

from qlt.estimators.optimizers import Adam
from qlt.inference.analyze import analyze
from qlt.pipeline.config.schema import Config, MapFit
from qlt.sources.base import Plan
from qlt.sources.circuits.design import CircuitDesign, realise_times
from qlt.sources.file import FileSource
from qlt.sources.grids import TimeGrid
from qlt.sources.lindbladian import LindbladianSimulator
from qlt.sources.simulator import Simulator


def rehearse(config: Config, grid: TimeGrid) -> None:
    if isinstance(config.source, FileSource | Simulator):
        return
    centres = grid.centres
    if isinstance(design := config.source, CircuitDesign):
        times, centres, _ = realise_times(grid, design.granularity if design.wait == "delay" else design.step)
        grid = TimeGrid(times.tolist())
    idle = LindbladianSimulator(qubits=1).acquire(Plan(grid, calibration=config.settings.calibration))
    optimizer = replace(config.optimizer, steps=1) if isinstance(config.optimizer, Adam) else config.optimizer
    brief = replace(config, optimizer=optimizer, maps=MapFit(None), bootstrap=replace(config.bootstrap, samples=0))
    analyze(idle.counts, **brief.analysis_options(centres))
