"""From the config's ``planner`` to guesses, and from those to a plan."""

import logging
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from qlt.counts.reading.reader import read_counts
from qlt.counts.sequences import FREE
from qlt.counts.settings import basis_labels, preparation_labels
from qlt.errors import QltError
from qlt.inference.analyze import analyze
from qlt.inference.chip.results import ChipAnalysis
from qlt.inference.findings import Analysis
from qlt.pipeline.config.schema import Config
from qlt.pipeline.runs.folder import COUNTS, MODELS
from qlt.pipeline.runs.storage import load_analysis
from qlt.planning.guess import Guess
from qlt.planning.planner import guesses_of, make_plan
from qlt.sources.base import Plan, PulsedCircuit
from qlt.sources.circuits.design import CircuitDesign, realise_times
from qlt.sources.circuits.source import CircuitSource
from qlt.sources.file import FileSource
from qlt.sources.grids import TimeGrid

log = logging.getLogger(__name__)


def new_plan(config: Config, guesses: list[Guess]) -> Plan:
    source, planner = config.source, config.planner
    if config.shots is None:
        raise QltError("exact probabilities need no planner: set a number of shots")
    if planner.goal != "memory" and getattr(source, "circuit", None) is not None:
        raise QltError(
            f"planner.goal={planner.goal} plans for idle qubits, and source.circuit is set: use planner.goal=memory"
        )
    if FREE not in config.plan.sequences:
        raise QltError("the planner chooses free waits, and sequences has none: add free to it")
    pulsed = _pulsed_circuits(config)
    reserved = len(pulsed) * config.shots
    shots = _grid_shots(config) if planner.shots is None else planner.shots // passes_of(source) - reserved
    if pulsed and shots < 1:
        raise QltError(f"the pulsed waits of the grid take {reserved} shots a pass, and leave the planner none")
    options: dict[str, Any] = {"circuit_shots": config.shots, "granularity": tick_of(source), "seed": config.seed}
    plan = make_plan(guesses, max(shots, 1), planner.goal, at=wanted_times(config), **options)
    return _with_circuits(plan, pulsed, config.shots)


def with_echo(config: Config, plan: Plan) -> Plan:
    """Return a plan without pulses as ``sequences=[free,echo]`` would extend it."""
    if plan.circuits is None:
        return replace(plan, sequences=(FREE, "echo"))
    return _with_circuits(plan, _pulsed_circuits(replace(config, sequences=[FREE, "echo"])), config.shots or 0)


def _with_circuits(plan: Plan, pulsed: list[PulsedCircuit], shots: int) -> Plan:
    if not pulsed or plan.shots is None:
        return plan
    added = [circuit._replace(repeats=max(shots // plan.shots, 1)) for circuit in pulsed]
    return Plan.of([*(plan.circuits or ()), *added], plan.shots, plan.seed, plan.time_unit)


def free_grid(plan: Plan) -> TimeGrid:
    """Return the times of the free waits among the circuits that a plan lists."""
    return TimeGrid(sorted({c.time for c in plan.circuits or () if c.sequence == FREE and c.time is not None}))


def _pulsed_circuits(config: Config) -> list[PulsedCircuit]:
    """The planner leaves the config's own sequences with pulses on the grid."""
    if not config.plan.pulsed:
        return []
    qubits, tick = patch_size(config.source), tick_of(config.source)
    times = realise_times(config.grid, tick)[0] if tick else config.grid.resolve()
    settings = [
        (preparation_labels(qubits)[i], basis_labels(qubits)[j]) for i, j in np.argwhere(config.plan.settings(qubits))
    ]
    waits = [(label, time) for label, time in config.plan.waits(times) if label != FREE and time > 0]
    return [PulsedCircuit(time, *setting, 1, label) for label, time in waits for setting in settings]


def wanted_times(config: Config) -> tuple[float, ...]:
    """Return the times at which the generator is reported, or none if it is at every time."""
    return tuple(config.at or config.grid.centres or ()) if config.planner.goal == "memory" else ()


def guesses_for(config: Config) -> list[Guess]:
    """Return one guess, or one for each patch of a chip's pilot, in the source's unit of time."""
    planner, qubits = config.planner, patch_size(config.source)
    unit = "us" if isinstance(config.source, CircuitDesign) else getattr(config.source, "time_unit", None)
    rough: dict[str, Any] = planner.rough
    if len(rough.get("t1", ())) == 1:
        rough["t1"] = rough["t1"] * qubits
    if len(rough.get("t1", range(qubits))) != qubits:
        raise QltError(f"planner.t1 needs one value for each of the {qubits} measured qubit(s), or one for all")
    if planner.pilot is None:
        if not {"t1", "t2"} <= rough.keys():
            raise QltError("the planner needs planner.pilot=RUN, or rough values for planner.t1 and planner.t2")
        return [Guess(**rough, time_unit=unit)]
    pilots = [each for each in _patches(Path(planner.pilot).expanduser(), config.source) if each.qubits == qubits]
    if not pilots:
        raise QltError(f"planner.pilot={planner.pilot} measured no patch of {qubits} qubit(s), as this source does")
    if planner.goal == "device" and len(pilots) == 1 and pilots[0].verdict.result == "non_markovian":
        log.warning("The pilot shows memory, which a plan for the device model cannot follow: try planner.goal=memory")
    if unit is not None and pilots[0].time_unit is None:
        log.warning("The pilot's times have no unit, and are taken as %s. If they are not, give them one", unit)
    return guesses_of(pilots, unit, **rough)


def patch_size(source: Any) -> int:
    if isinstance(source, FileSource):
        raise QltError(
            "a file says what was measured, so there is nothing to plan: choose a source, such as source=aer"
        )
    if not hasattr(source, "qubits"):
        raise QltError("the planner needs a source that names its qubits")
    if not isinstance(source, CircuitSource):
        return source.qubits if isinstance(source.qubits, int) else len(source.qubits)
    if len(source.patch_sizes) > 1:
        raise QltError("one plan needs patches of one size: measure the others in a run of their own")
    return min(source.patch_sizes)


def passes_of(source: Any) -> int:
    return int(getattr(getattr(source, "flaws", source), "passes", 1))


def tick_of(source: Any) -> float | None:
    """Return the time of which every wait is a multiple, if the source has one."""
    if not isinstance(source, CircuitSource):
        return None
    controls = source.device().controls
    if source.wait == "delay":
        return controls.granularity or source.granularity
    return source.step if source.padded_qubit is None else controls.pulse_times.get(source.padded_qubit, source.step)


def _grid_shots(config: Config) -> int:
    grid = config.grid
    times = 3 * len(grid.times) if grid.change else len(grid.resolve())
    return int(np.sum(config.plan.repeats(patch_size(config.source), times))) * (config.shots or 0)


def _patches(path: Path, source: Any) -> list[Analysis]:
    """Return the pilot's patches, or only the source's own if that is among them."""
    pilot = _analysis(path)
    if not isinstance(pilot, ChipAnalysis):
        return [pilot]
    if isinstance(source, CircuitSource) and not source.is_chip():
        with suppress(KeyError):
            return [pilot.patches["-".join(f"q{qubit}" for qubit in source.qubits)]]
    return list(pilot.patches.values())


def _analysis(path: Path) -> Analysis | ChipAnalysis:
    if path.suffix == ".npz" or (path / MODELS).is_file():
        return load_analysis(path)
    counts = path / COUNTS if path.is_dir() else path
    if not counts.is_file():
        raise QltError(f"planner.pilot must name the folder of a run, or a file of counts, but there is no {counts}")
    return analyze(read_counts(counts), bootstrap=0)
