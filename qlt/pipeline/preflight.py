"""What can be known before a shot is paid for."""

from dataclasses import replace
from pathlib import Path

from qlt.counts.table import Counts
from qlt.errors import require_integer
from qlt.estimators.optimizers import Adam
from qlt.pipeline.schema import Config, MapFit
from qlt.pipeline.stages import analyze_as_configured
from qlt.sources.base import Plan
from qlt.sources.chip.acquisition import acquire_any
from qlt.sources.circuits.design import CircuitDesign, realise_times
from qlt.sources.circuits.source import CircuitSource
from qlt.sources.file import FileSource
from qlt.sources.grids import TimeGrid
from qlt.sources.lindbladian import LindbladianSimulator
from qlt.sources.simulator import Simulator


def check_fit_settings(config: Config) -> None:
    """Raise now what the fit would raise after the measurement.

    The fit is rehearsed on one idle simulated qubit, at the times that the device would realise. That applies the
    analysis's own rules for ``at``, the estimator and the optimizer, so none of them is repeated here.
    """
    qubits = getattr(config.source, "qubits", None)
    if isinstance(config.source, CircuitSource) and config.source.is_chip():
        from qlt.pipeline.chip.stages import executor_for

        qubits = min(config.source.patch_sizes)
        executor_for(config.chip, Path())
    if qubits is not None and isinstance(config.maps.rank, int):
        require_integer("maps.rank", config.maps.rank, 1, 4 ** (qubits if isinstance(qubits, int) else len(qubits)))
    if isinstance(config.source, FileSource | Simulator):
        return
    grid, centres = config.grid, config.grid.centres
    if isinstance(design := config.source, CircuitDesign):
        times, centres, _ = realise_times(grid, design.granularity if design.wait == "delay" else design.step)
        grid = TimeGrid(times.tolist())
    idle = LindbladianSimulator(qubits=1).acquire(Plan(grid, calibration=config.settings.calibration))
    optimizer = replace(config.optimizer, steps=1) if isinstance(config.optimizer, Adam) else config.optimizer
    brief = replace(config, optimizer=optimizer, maps=MapFit(None), bootstrap=replace(config.bootstrap, samples=0))
    analyze_as_configured(brief, idle.counts, centres)


def dry_run(config: Config, folder: Path) -> str:
    """What the run would cost. Nothing is submitted or written."""
    if isinstance(config.source, FileSource | Simulator):
        acquisition = acquire_any(config.source, config.plan, folder)
        held = acquisition.counts
        parts = {"": held} if isinstance(held, Counts) else {f"{name}: ": counts for name, counts in held.items()}
        extents = [name + _extent(counts) for name, counts in parts.items()]
        warnings = [f"warning: {name}{warning}" for name, counts in parts.items() for warning in counts.warnings]
        return "\n".join([acquisition.description, *extents, "This source submits no circuits.", *warnings])
    if estimate := getattr(config.source, "dry_run", None):
        return estimate(config.plan)
    return "The config is valid. This source cannot estimate its cost."


def _extent(counts: Counts) -> str:
    return (
        f"{counts.qubits} qubit(s), {len(counts.times)} time(s) from {counts.times[0]:g} to {counts.times[-1]:g},"
        f" {(counts.shots > 0).sum():,} settings and {counts.shots.sum(dtype=float):,.0f} shots in all,"
        f" {'without' if counts.calibration is None else 'besides'} calibration"
    )
