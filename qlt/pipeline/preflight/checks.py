"""What can be known before a shot is paid for."""

from pathlib import Path

import numpy as np

from qlt.counts.table import Counts
from qlt.errors import require_integer
from qlt.pipeline.config.schema import Config
from qlt.pipeline.preflight.outlook import outlook
from qlt.pipeline.preflight.planning import free_grid, guesses_for, new_plan, patch_size
from qlt.pipeline.preflight.rehearsal import rehearse
from qlt.pipeline.runs.cluster import executor_for
from qlt.sources.base import Plan
from qlt.sources.chip.acquisition import acquire_any, patches_of
from qlt.sources.circuits.source import CircuitSource
from qlt.sources.file import FileSource
from qlt.sources.simulator import Simulator


def check_fit_settings(config: Config) -> None:
    """Raise now what the fit would raise after the measurement."""
    qubits = getattr(config.source, "qubits", None)
    if isinstance(config.source, CircuitSource) and config.source.is_chip():
        qubits = min(config.source.patch_sizes)
        executor_for(config.chip, Path())
    if qubits is not None and isinstance(config.maps.rank, int):
        require_integer("maps.rank", config.maps.rank, 1, 4 ** (qubits if isinstance(qubits, int) else len(qubits)))
    if config.planner.asked:
        patch_size(config.source)
    if not config.planner.active:  # The planner's times are rehearsed once it has chosen them.
        rehearse(config, config.grid)


def dry_run(config: Config, folder: Path) -> str:
    """Return what the run would cost, and what it would tell. Nothing is submitted or written."""
    guesses, plan, lines = guesses_for(config) if config.planner.asked else [], config.plan, []
    if config.planner.active:
        plan = new_plan(config, guesses)
        rehearse(config, free_grid(plan))
        distinct = f"{len(plan.circuits or ())} distinct circuits at {len(plan.grid.times)} times"
        lines.append(f"The planner chose {distinct}, for the goal {config.planner.goal}.")
    return "\n".join([*lines, _cost(config, plan, folder), *outlook(config, plan, guesses)])


def _cost(config: Config, plan: Plan, folder: Path) -> str:
    if isinstance(config.source, FileSource | Simulator):
        acquisition = acquire_any(config.source, plan, folder)
        parts = {name and f"{name}: ": patch.counts for name, patch in patches_of(acquisition).items()}
        extents = [name + _extent(counts) for name, counts in parts.items()]
        warnings = [f"warning: {name}{warning}" for name, counts in parts.items() for warning in counts.warnings]
        return "\n".join([acquisition.description, *extents, "This source submits no circuits.", *warnings])
    if estimate := getattr(config.source, "dry_run", None):
        return estimate(plan)
    return "The config is valid. This source cannot estimate its cost."


def _extent(counts: Counts) -> str:
    if readings := counts.readings:
        times = np.concatenate([each.times for each in readings])
        waits, kinds = np.unique(times[~np.isnan(times)]), " and ".join(dict.fromkeys(each.kind for each in readings))
        span = f" from {waits[0]:g} to {waits[-1]:g}" if len(waits) else ""
        rows = f"{len(times):,} rows of {kinds}, {np.isnan(times).sum()} of them calibration"
        return f"{counts.qubits} qubit(s), {len(waits)} time(s){span}, {rows}"
    times = np.unique(np.concatenate([rows.times for rows in counts.by_sequence.values()]))
    shots = np.concatenate([rows.shots for rows in counts.by_sequence.values()])
    span = f" from {times[0]:g} to {times[-1]:g}" if len(times) else ""
    sequences = f" under {', '.join(label for label, rows in counts.by_sequence.items() if len(rows.times))}"
    return (
        f"{counts.qubits} qubit(s), {len(times)} time(s){span}{sequences * bool(counts.pulsed)},"
        f" {(shots > 0).sum():,} settings and {shots.sum(dtype=float):,.0f} shots in all,"
        f" {'without' if counts.calibration is None else 'besides'} calibration"
    )
