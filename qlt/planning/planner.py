"""``make_plan``: from a guess and a number of shots to the circuits."""

from collections.abc import Sequence
from math import ceil
from typing import Any

import numpy as np

from qlt.arrays import Array
from qlt.counts.settings import basis_labels, preparation_labels
from qlt.errors import QltError, require_choice, require_integer, require_number, require_positive
from qlt.inference.chip.results import ChipAnalysis
from qlt.inference.findings import Analysis
from qlt.planning.allocation import whole_repeats
from qlt.planning.device import device_design
from qlt.planning.guess import Guess, Numbers
from qlt.planning.memory import memory_design
from qlt.planning.spectrum import spectrum_design
from qlt.sources.base import MAX_REPEATS, MAX_SHOTS, Plan
from qlt.threads import one_thread

Pilot = Analysis | Guess

_FEWEST_RUNS = 2000
"""With fewer runs, whole repeats could not follow the optimum."""


@one_thread
def make_plan(
    pilot: Pilot | ChipAnalysis | Sequence[Pilot],
    shots: int,
    goal: str = "device",
    *,
    at: Sequence[float] = (),
    circuit_shots: int = 1024,
    granularity: float | None = None,
    seed: int = 0,
) -> Plan:
    """Return the circuits on which ``shots`` in all are best spent, for ``qlt.measure`` or a simulator.

    ``pilot``: the analysis of a short run, or a ``Guess``. That of a chip, or a list, gives one plan for all.
    ``goal``: ``device`` for T1, T2, detunings and ZZ; ``memory`` for the generator and the verdict;
    ``spectrum`` for the frequency noise, and so for what pulses would gain.
    ``at``: times at which the generator is wanted, for the goal ``memory``.
    ``circuit_shots``: the most shots of one run of a circuit. One that needs more is repeated.
    ``granularity``: every wait is a multiple of this.

    All times are in the pilot's unit. The plan keeps it, and whatever runs the plan converts them.
    """
    require_choice("goal", goal, ("device", "memory", "spectrum"))
    require_integer("shots", shots, 1, MAX_SHOTS)
    require_integer("circuit_shots", circuit_shots, 1)
    if granularity is not None:
        require_positive("granularity", granularity)
    for time in at:
        require_number("each time in at", time, 0)
    if shots > circuit_shots * MAX_REPEATS:
        raise QltError(f"{shots:,} shots at {circuit_shots:,} a circuit are too many circuits: give each more shots")
    guesses = guesses_of(pilot)
    each = min(circuit_shots, max(shots // _FEWEST_RUNS, 1))
    if goal == "spectrum":
        circuits, table = spectrum_design(guesses, shots, granularity)
        listed = zip(circuits, whole_repeats(table, shots // each).tolist(), strict=True)
        return Plan.of([(*own[:3], runs, own[3]) for own, runs in listed if runs], each, seed, guesses[0].time_unit)
    if goal == "device":
        times, table = device_design(guesses, shots, granularity)
        repeats = whole_repeats(table.ravel(), shots // each).reshape(table.shape)
    else:
        times, table = memory_design(guesses, shots, granularity, at)
        repeats = np.full(table.shape, ceil(shots // table.size / circuit_shots))
        each = shots // int(repeats.sum())
    return _listed(times, repeats, guesses[0], each, seed)


def guesses_of(
    pilot: Pilot | ChipAnalysis | Sequence[Pilot], time_unit: str | None = None, **known: Numbers
) -> list[Guess]:
    """A few patches that give no guess, or that do more than idle, do not keep the others from their plan."""
    pilots: Any = list(pilot.patches.values()) if isinstance(pilot, ChipAnalysis) else pilot
    guesses, refusal = [], QltError("the pilot holds no patch to plan from")
    for each in pilots if isinstance(pilots, list | tuple) else [pilots]:
        try:
            guesses.append(Guess.of(each, time_unit, **known))
        except QltError as error:
            refusal = error
    if not guesses:
        raise refusal
    if len({(guess.qubits, guess.time_unit) for guess in guesses}) != 1:
        raise QltError("one plan needs patches of one size, with one unit of time")
    idle = [guess for guess in guesses if guess.dynamics is None]
    return idle if 2 * len(idle) > len(guesses) else guesses


def _listed(times: Array, repeats: Array, guess: Guess, shots: int, seed: int) -> Plan:
    qubits = guess.qubits
    waits, preparations, bases = [None, *times.tolist()], preparation_labels(qubits), basis_labels(qubits)
    circuits = [(waits[t], preparations[p], bases[b], int(repeats[t, p, b])) for t, p, b in np.argwhere(repeats)]
    return Plan.of(circuits, shots, seed, guess.time_unit)
