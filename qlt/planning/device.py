"""``goal=device``: few circuits for the sharpest T1, T2, detunings and ZZ."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from qlt.arrays import Array
from qlt.counts.jobs import CALIBRATION
from qlt.counts.settings import basis_labels, preparation_labels, table_shape
from qlt.errors import QltError
from qlt.planning.allocation import allocate
from qlt.planning.guess import Guess
from qlt.planning.sensitivity import Sensitivity
from qlt.planning.ticks import on_ticks
from qlt.seeds import random_stream

Setting = tuple[str, str]

GUESS_FACTOR = 2.0
"""The factor by which each guessed number may be off."""
_DEVICES = 8
"""The plan is made for this many devices within that factor. Their phases differ, so it relies on none."""
_GROWTH, _MOST_TIMES = 1.6, 20
"""From each time to the next. The phase at one then tells how many turns the next has made."""
_FIRST_TURN, _FIRST_DECAY = 0.1, 0.03
"""The first wait holds at most this many turns of the fastest frequency, and this share of the shortest T2."""
_LAST_DECAY = 3.0
"""The last wait, in T1. So late, the level to which a qubit relaxes is seen apart from how fast it does."""
_LAST_COHERENCE = 2.5
"""The last wait at which every phase is measured, in T2."""
_GUARD_SHARE, _GUARD_SHOTS = 0.12, 100
"""The guards get that share of the shots, and that many each if the share is less."""
_UNSEEN_FLUCTUATION = 150.0
"""Over the root of the shots, and in units of the typical fluctuation: about what the counts cannot rule out. The
analysis allows for that much, so shots that crowd on one time would give wider error bars than their bound."""
_CROWDED = (0.3, 1.6)
"""From this share of the shortest T2 to that of the longest T1, where the shots go, each step gets a middle."""
_MOST_JACOBIAN_ELEMENTS, _PARAMETERS = 3_000_000, 60
"""Elements for each device, and about how many parameters a qubit has.
From three qubits on, that admits only some of the candidates."""
_OWN_SETTINGS = (("Z+", "Z"), ("Z-", "Z"), *product(("X+", "X-", "Y+", "Y-"), "XY"))
"""An idle qubit shows something only in these settings."""


def most_circuits(qubits: int) -> int:
    return max(100, 50 * qubits**2)


def device_design(guesses: Sequence[Guess], total: int, tick: float | None) -> tuple[Array, Array]:
    """Return the times (T,), and the shots of the calibration and of each time, (1 + T, 6ⁿ, 3ⁿ)."""
    if any(guess.dynamics is not None for guess in guesses):
        raise QltError("goal=device plans for idle qubits, and the pilot's did more than idle: use goal=memory")
    qubits, rungs = guesses[0].qubits, ladder(guesses, tick)
    times = np.union1d(rungs, _middles(rungs, guesses, tick))
    guards = _guards(qubits, rungs, _LAST_COHERENCE * _longest([guess.t2 for guess in guesses]), most_circuits(qubits))
    guards[:, 0] = np.append(np.searchsorted(times, rungs), CALIBRATION)[guards[:, 0]]
    if total < (needed := 2 * _GUARD_SHOTS * len(guards)):
        raise QltError(f"{total:,} shots are too few to rule out aliases on {qubits} qubit(s): give {needed:,} or more")
    circuits = np.concatenate([guards, _candidates(qubits, len(times), guards)])
    least = np.zeros(len(circuits))
    least[: len(guards)] = max(_GUARD_SHARE * total / len(guards), _GUARD_SHOTS)
    fluctuation = _UNSEEN_FLUCTUATION / np.sqrt(total)
    devices = [Sensitivity.of(guess.device(), times, circuits, fluctuation) for guess in _perturbed(guesses)]
    shots = np.zeros((1 + len(times), *table_shape(qubits)[:2]))
    shots[tuple((circuits + np.array([1, 0, 0])).T)] = allocate(devices, least, total, most_circuits(qubits))
    return times, shots


def ladder(guesses: Sequence[Guess], tick: float | None) -> Array:
    """Return waits in a geometric series, which has no common period and so no alias."""
    fastest, shortest = max(guess.fastest for guess in guesses), min(np.min(guess.t2) for guess in guesses)
    if tick and GUESS_FACTOR * fastest * tick > 0.5:
        raise QltError(
            f"waits in steps of {tick:g} cannot tell a frequency near {fastest:g} from its aliases: use finer steps"
        )
    first = max(1 / max(fastest / _FIRST_TURN, 1 / (_FIRST_DECAY * shortest)), tick or 0)
    last = max(_LAST_DECAY * _longest([guess.t1 for guess in guesses]), _GROWTH**4 * first)
    count = min(int(np.ceil(np.log(last / first) / np.log(_GROWTH))) + 1, _MOST_TIMES)
    return on_ticks(np.geomspace(first, last, count), tick)


def _middles(rungs: Array, guesses: Sequence[Guess], tick: float | None) -> Array:
    middles, shortest = np.sqrt(rungs[1:] * rungs[:-1]), min(np.min(guess.t2) for guess in guesses)
    first, last = _CROWDED[0] * shortest, _CROWDED[1] * _longest([guess.t1 for guess in guesses])
    return on_ticks(middles[(first < middles) & (middles < last)], tick)


def _longest(lifetimes: Sequence[object]) -> float:
    """Return a chip's longest value but for the longest tenth: one wild value must not stretch the plan for all."""
    return float(np.quantile(np.array(lifetimes), 0.9, method="higher"))


def _perturbed(guesses: Sequence[Guess]) -> Iterator[Guess]:
    """Draw the devices to plan for. A chip's patches take turns, from the shortest T1 to the longest."""
    from scipy.stats import qmc  # It takes half a second to load, which a run without a plan is spared.

    ordered, qubits = sorted(guesses, key=lambda guess: np.min(guess.t1)), guesses[0].qubits
    size = 3 * qubits + np.size(guesses[0].zz)
    points = qmc.LatinHypercube(2 * size, rng=random_stream(0, "doubt")).random(_DEVICES).reshape(_DEVICES, 2, size)
    for place, (factors, shifts) in zip(np.linspace(0, len(ordered) - 1, _DEVICES), 2 * points - 1, strict=True):
        guess = ordered[round(place)].scaled(*np.split(GUESS_FACTOR**factors, qubits * np.arange(1, 4)))
        # No factor moves a frequency that was guessed to be zero.
        detuning, zz = np.split(shifts[2 * qubits :] / np.mean(guess.t2) / 4, [qubits])
        yield replace(guess, detuning=guess.detuning + detuning, zz=guess.zz + zz)


def setting_of(qubits: int, preparations: dict[int, str], bases: dict[int, str]) -> Setting:
    """Return the labels of a preparation and a basis, in which the qubits that are not named rest and are read in Z."""
    return "".join(preparations.get(q, "Z+") for q in range(qubits)), "".join(bases.get(q, "Z") for q in range(qubits))


def idle_settings(qubits: int) -> tuple[Setting, list[Setting], list[Setting]]:
    """Return the settings for rest, for each qubit's decay, and for its phase with at most one other excited."""
    decays = [setting_of(qubits, {qubit: "Z-"}, {}) for qubit in range(qubits)]
    phases = [
        setting_of(qubits, {other: "Z-", qubit: "X+"}, {qubit: basis})
        for qubit, other, basis in product(range(qubits), range(qubits), "XY")
    ]
    return setting_of(qubits, {}, {}), decays, phases


def _guards(qubits: int, times: Array, coherent_until: float, most: int) -> Array:
    """Return circuits that are run whatever the optimum is, to rule out aliases and to test the model, (N, 3).

    They follow each qubit's decay, and its phase with the others at rest and with each other one excited.
    """

    def indices(setting: Setting) -> tuple[int, int]:
        return preparation_labels(qubits).index(setting[0]), basis_labels(qubits).index(setting[1])

    rest, decay_settings, phase_settings = idle_settings(qubits)
    decays, phases = list(map(indices, decay_settings)), list(map(indices, phase_settings))
    rows = [(CALIBRATION, *each) for each in (indices(rest), *decays, *phases)]
    rows += [(index, *each) for index in range(len(times)) for each in decays]
    coherent = np.flatnonzero(times <= max(coherent_until, times[2]))
    # A long ladder must leave room for the optimum, so its phases are followed at fewer times.
    count = min(len(coherent), (3 * most // 4 - len(rows)) // len(phases))
    chosen = coherent[np.linspace(0, len(coherent) - 1, count).round().astype(int)]
    return np.array(rows + [(index, *each) for index in chosen for each in phases])


def _candidates(qubits: int, times: int, guards: Array) -> Array:
    """Return the other circuits that the optimum may take, (N, 3)."""
    preparations = {label: index for index, label in enumerate(preparation_labels(qubits))}
    bases = {label: index for index, label in enumerate(basis_labels(qubits))}
    labels = (map("".join, zip(*own, strict=True)) for own in product(_OWN_SETTINGS, repeat=qubits))
    settings = [(preparations[preparation], bases[basis]) for preparation, basis in labels]
    taken = set(map(tuple, guards.tolist()))
    rows = np.array([(t, *each) for t in range(CALIBRATION, times) for each in settings if (t, *each) not in taken])
    # Settings with few qubits in a superposition come first: most of an optimum's shots go to those.
    rotated = np.array([len(label.replace("Z", "")) for label in basis_labels(qubits)])[rows[:, 2]]
    order = np.argsort((1 + rotated) ** 3 * random_stream(0, "candidates").random(len(rows)) * (rotated > 0))
    return rows[np.sort(order[: _MOST_JACOBIAN_ELEMENTS // (2**qubits * _PARAMETERS * qubits)])]
