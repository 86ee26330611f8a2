"""What a dry run adds to the cost: the error bars and the detectable memory to expect."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from qlt.arrays import Array
from qlt.counts.sequences import FREE
from qlt.inference.results import Verdict
from qlt.pipeline.planning import passes_of, tick_of
from qlt.pipeline.schema import Config
from qlt.planning.forecast import MOST_REHEARSED_QUBITS, forecast
from qlt.planning.guess import Guess
from qlt.sources.base import Plan
from qlt.sources.circuits.chip import Chip
from qlt.sources.circuits.design import realise_times
from qlt.sources.circuits.source import CircuitSource
from qlt.sources.grids import TimeGrid

_NO_GUESS = (
    "For the error bars to expect, add planner.goal=grid with planner.pilot=RUN or with planner.t1 and planner.t2."
)


def outlook(config: Config, plan: Plan, guesses: list[Guess]) -> list[str]:
    source = config.source
    origin = "the pilot" if config.planner.pilot else "the rough values" if guesses else "the simulated chip"
    guesses = guesses or _simulated_chip(source)
    if FREE not in plan.sequences:
        return []
    if not guesses or plan.shots is None:
        return [_NO_GUESS] * isinstance(source, CircuitSource)
    if len(guesses) > 1:
        origin = "the pilot's patch with the median T1"
    guess = sorted(guesses, key=lambda each: np.min(each.t1))[len(guesses) // 2]
    if plan.circuits is None and (tick := tick_of(source)):
        plan = replace(plan, grid=TimeGrid(realise_times(plan.grid, tick)[0].tolist()))
    expected = forecast(replace(plan, shots=(plan.shots or 0) * passes_of(source)), guess)
    unit = {None: "", "us": "µs"}.get(guess.time_unit, guess.time_unit) or "unit of time"
    scale, rate = (1e3, "kHz") if unit == "µs" else (1, f"cycles per {unit}")
    rows = {
        f"T1 ({unit})": _errors(guess.t1, expected.t1),
        f"T2 ({unit})": _errors(guess.t2, expected.t2),
        f"detuning ({rate})": _errors(np.multiply(scale, guess.detuning), scale * expected.detunings),
        f"ZZ ({rate})": _errors(np.multiply(scale, guess.zz), scale * expected.couplings),
    }
    rows = {name: text for name, text in rows.items() if text and guess.dynamics is None}
    rows["memory"] = "; ".join(_memory(expected.verdict, guess.qubits, unit))
    width = max(map(len, rows)) + 2
    origin += " and the free waits alone" * bool(plan.pulsed)
    heading = f"To expect from {origin}, without drift (± one standard error):"
    return [heading, *(f"  {name:<{width}}{text}" for name, text in rows.items())]


def _simulated_chip(source: Any) -> list[Guess]:
    if not (isinstance(source, CircuitSource) and source.circuit is None and hasattr(source, "chip")):
        return []
    if source.is_chip() or not isinstance(chip := source.chip(), Chip):
        return []
    contrast = (1 - 2 * np.array(chip.preparation_error)) * (1 - 2 * np.array(chip.readout_error))
    return [Guess(chip.t1, chip.t2, chip.detuning, chip.zz, ((1 - contrast) / 2).clip(max=0.45))]


def _errors(values: Any, errors: Array) -> str:
    pairs = zip(values, errors, strict=True)
    return ", ".join(f"{value:.4g} ± {error:.2g}" if np.isfinite(error) else "not measured" for value, error in pairs)


def _memory(verdict: Verdict | None, qubits: int, unit: str) -> Iterator[str]:
    if verdict is None:
        yield "no forecast" + f" beyond {MOST_REHEARSED_QUBITS} qubits" * (qubits > MOST_REHEARSED_QUBITS)
        return
    if verdict.detectable_rate is not None and verdict.detectable_interval is not None:
        first, last = verdict.detectable_interval
        rate = f"{verdict.detectable_rate:.2g}".replace("-", "−", 1)
        yield f"a rate below {rate} per {unit}, held from t = {first:.3g} to {last:.3g}, would be seen"
    if verdict.detectable_revival is not None:
        yield f"a revival of {verdict.detectable_revival:.2g} would be seen"
    elif verdict.detectable_rate is None:
        yield "these circuits cannot rule it out; planner.goal=memory can"
