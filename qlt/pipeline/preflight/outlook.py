"""What a dry run adds to the cost: the error bars and the detectable memory to expect."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from qlt.arrays import Array
from qlt.counts.sequences import FREE
from qlt.counts.table import GATES
from qlt.device.results import NoiseSpectrum
from qlt.inference.results import Verdict
from qlt.pipeline.config.schema import Config
from qlt.pipeline.preflight.planning import passes_of, patch_size, tick_of, with_echo
from qlt.planning.forecast import MOST_REHEARSED_QUBITS, forecast
from qlt.planning.guess import Guess
from qlt.planning.noise import coherence_time, remembering_device
from qlt.sources.base import Plan
from qlt.sources.circuits.design import realise_times
from qlt.sources.circuits.machines.chip import Chip
from qlt.sources.circuits.source import CircuitSource
from qlt.sources.grids import TimeGrid
from qlt.sources.lindbladian import LindbladianSimulator

_NO_GUESS = (
    "For the error bars to expect, add planner.goal=grid with planner.pilot=RUN or with planner.t1 and planner.t2."
)


def outlook(config: Config, plan: Plan, guesses: list[Guess]) -> list[str]:
    source = config.source
    origin = "the pilot" if config.planner.pilot else "the rough values" if guesses else "the simulated chip"
    guesses = guesses or _simulated_chip(source)
    if FREE not in plan.sequences:
        return []
    if plan.circuits is None and (tick := tick_of(source)):
        plan = replace(plan, grid=TimeGrid(realise_times(plan.grid, tick)[0].tolist()))
    if not guesses or plan.shots is None:
        return [*[_NO_GUESS] * isinstance(source, CircuitSource), *_an_echo(config, plan, None, "")]
    if len(guesses) > 1:
        origin = "the pilot's patch with the median T1"
    guess = sorted(guesses, key=lambda each: np.min(each.t1))[len(guesses) // 2]
    expected = forecast(_all_passes(plan, source), guess)
    unit = {None: "", "us": "µs"}.get(guess.time_unit, guess.time_unit) or "unit of time"
    scale, rate = (1e3, "kHz") if unit == "µs" else (1, f"cycles per {unit}")
    rows = {
        f"T1 ({unit})": _errors(guess.t1, expected.t1),
        f"T2 ({unit})": _errors(guess.t2, expected.t2),
        f"T2 echo ({unit})": _errors(_echo_times(guess), expected.t2_echo) * bool(plan.pulsed),
        f"detuning ({rate})": _errors(np.multiply(scale, guess.detuning), scale * expected.detunings),
        f"ZZ ({rate})": _errors(np.multiply(scale, guess.zz), scale * expected.couplings),
        "spectrum": "; ".join(_bands(expected.spectra, scale, rate)),
    }
    rows = {name: text for name, text in rows.items() if text and guess.dynamics is None}
    rows["memory"] = "; ".join(_memory(expected.verdict, guess.qubits, unit))
    width = max(map(len, rows)) + 2
    heading = f"To expect from {origin}, without drift (± one standard error):"
    return [heading, *(f"  {name:<{width}}{text}" for name, text in rows.items()), *_an_echo(config, plan, guess, unit)]


def _all_passes(plan: Plan, source: Any) -> Plan:
    return replace(plan, shots=(plan.shots or 0) * passes_of(source))


def _echo_times(guess: Guess) -> list[float]:
    device = remembering_device(guess)
    return [coherence_time(device, qubit, "echo") for qubit in range(guess.qubits)]


def _bands(spectra: tuple[NoiseSpectrum, ...], scale: float, rate: str) -> Iterator[str]:
    for each in spectra:
        first, last, share = *(scale * each.frequencies[[0, -1]]), np.median(each.density.std / each.density.value)
        yield f"of qubit {each.qubit} from {first:.3g} to {last:.3g} {rate}, typically ± {share:.0%}"


def _an_echo(config: Config, plan: Plan, guess: Guess | None, unit: str) -> list[str]:
    """Say what adding an echo would cost and settle, where qubits idle and the plan has no pulses."""
    source = config.source
    idles = isinstance(source, LindbladianSimulator) or (isinstance(source, CircuitSource) and source.circuit is None)
    if plan.pulsed or plan.shots is None or not idles or getattr(source, "time_unit", None) == GATES:
        return []
    if (guess and guess.dynamics is not None) or plan.grid.change or config.grid.change or not max(plan.grid.times):
        return []
    qubits = max(source.patch_sizes) if isinstance(source, CircuitSource) else patch_size(source)
    echoed = _all_passes(with_echo(config, plan), source)
    before, after = (_shots(each, qubits) for each in (_all_passes(plan, source), echoed))
    settled = ""
    if guess and guess.qubits <= MOST_REHEARSED_QUBITS:
        ranges = ", ".join(
            f"{t2:.3g} to {2 * t1:.3g}" for t1, t2 in zip(np.ravel(guess.t1), np.ravel(guess.t2), strict=True)
        )
        errors = _errors(_echo_times(guess), forecast(echoed, guess, verdict=False).t2_echo)
        settled = f" T2 echo ({unit}) is now anywhere in {ranges}, and might then read {errors}."
    return [
        "This plan has no echo, so it leaves open how much of the dephasing pulses would undo. sequences=[free,echo]"
        f" settles that for {after - before:,} shots ({after / before - 1:.0%} more).{settled} planner.goal=spectrum"
        " chooses the sequences and their waits."
    ]


def _shots(plan: Plan, qubits: int) -> int:
    times = plan.grid.resolve()
    pulsed = sum(plan.repeats(qubits, len(times), label)[1:][times > 0].sum() for label in plan.pulsed)
    return int(plan.repeats(qubits, len(times)).sum() + pulsed) * (plan.shots or 0)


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
