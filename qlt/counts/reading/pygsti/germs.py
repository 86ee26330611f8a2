"""Finds tomography in the circuits of gate set tomography: turns that prepare, a germ repeated, turns that measure."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cache
from itertools import product
from typing import NamedTuple

from qlt.counts.reading.cells.spelling import quoted
from qlt.counts.reading.pygsti.gate_strings import Alphabet, Circuit, written_out
from qlt.counts.reading.rows import located
from qlt.counts.reading.tallying.conditions import listed
from qlt.errors import QltError

LONGEST_FIDUCIAL = 3
"""A fiducial has at most so many turns on one qubit, as pyGSTi's do. Longer runs are powers of another germ."""
GERMS_NAMED = 12


class Setting(NamedTuple):
    depth: int
    prep: str
    basis: str
    flips: int
    """The bits of an outcome for which the turns measured the negative axis."""


class _Split(NamedTuple):
    before: str
    depth: int
    after: str


def choose_germ(circuits: Sequence[Circuit], alphabet: Alphabet, asked: str | None) -> str:
    """Choose the germ. ``Gi`` stands for ``Gi:0`` or the empty layer too, if the circuits repeat just one of them."""
    groups = [group for circuit in circuits for group in circuit.groups if group.layers]
    repeated = Counter(g.layers for g in groups if g.bracketed) or Counter(g.layers for g in groups if g.power > 1)
    names = {layers: alphabet.spell(layers) for layers in sorted(repeated, key=len)}
    found = list(names)
    if asked is not None:
        with located("the option 'germ'"):
            germ = written_out(alphabet.parse("".join(asked.split())).groups)
        loose = [layers for layers, name in names.items() if re.sub(":[^G\\]]+", "", name).replace("[]", "Gi") == asked]
        found = [germ] if germ in names or (germ and not names) else loose
    if len(found) != 1:
        problem = "this is a data set of pyGSTi" if asked is None else f"{quoted(asked)} is not one germ of this file"
        there = f": one of {listed(names.values(), GERMS_NAMED)}" if names else ", like Gi"
        raise QltError(f"{problem}; name the repeated gate with the option 'germ' (source.germ){there}")
    return found[0]


def settings_of(circuits: Sequence[Circuit], alphabet: Alphabet, germ: str, qubits: int) -> list[Setting | None]:
    """Read circuits as preparation, germs and basis, with None for one that is no such sandwich.

    Where the germ is itself a turn, only brackets tell it from its neighbours. So the circuits that mark the germ show
    which fiducials are in use, and the rest, such as the calibration, are matched against those.
    """
    named = {line for gates in alphabet.gates.values() for gate in gates for line in gate.split(":")[1:]}
    ascending = sorted(named, key=lambda line: (len(line), line))
    usual_lines = tuple(ascending if len(named) == qubits else map(str, range(qubits)))
    rotations = cache(lambda layers, lines: alphabet.rotations(layers, lines or usual_lines, LONGEST_FIDUCIAL))

    def setting(split: _Split | None, lines: tuple[str, ...]) -> Setting | None:
        if split is None or len(lines) not in (0, qubits):
            return None
        before, after = rotations(split.before, lines), rotations(split.after, lines)
        if before is None or after is None:
            return None
        states, axes = before[:, :, 2], after[:, 2, :]
        prep = "".join("XYZ"[abs(state).argmax()] + "+-"[int(state.sum() < 0)] for state in states)
        flips = int("".join(str(int(axis.sum() < 0)) for axis in axes), 2)
        return Setting(split.depth, prep, "".join("XYZ"[abs(axis).argmax()] for axis in axes), flips)

    for find in (_at_mark, _at_first_run):
        splits = [split if setting(split := find(circuit, germ), circuit.lines) else None for circuit in circuits]
        if any(splits):
            break
    lines_in_use = {circuit.lines for circuit, split in zip(circuits, splits, strict=True) if split}
    fiducials = (
        sorted({split.before for split in splits if split}, key=_longest_first),
        sorted({split.after for split in splits if split}, key=_longest_first),
    )
    return [
        setting(split or _between(circuit, germ, *fiducials), circuit.lines) if circuit.lines in lines_in_use else None
        for circuit, split in zip(circuits, splits, strict=True)
    ]


def _longest_first(layers: str) -> tuple[int, str]:
    return -len(layers), layers


def _at_mark(circuit: Circuit, germ: str) -> _Split | None:
    groups = circuit.groups
    marks = [(g.bracketed, g.power, at) for at, g in enumerate(groups) if g.layers == germ and g[1:] != (False, 1)]
    if not marks:
        return None
    _, depth, at = max(marks)
    return _Split(written_out(groups[:at]), depth, written_out(groups[at + 1 :]))


def _at_first_run(circuit: Circuit, germ: str) -> _Split | None:
    layers = written_out(circuit.groups)
    run = re.search(f"(?:{re.escape(germ)})++", layers)
    return _Split(layers[: run.start()], len(run[0]) // len(germ), layers[run.end() :]) if run else None


def _between(circuit: Circuit, germ: str, preparing: list[str], measuring: list[str]) -> _Split | None:
    """Find the split with the fewest germs. A circuit that two splits fit counts once, with the longer preparation."""
    layers, splits = written_out(circuit.groups), []
    for before, after in product(filter(layers.startswith, preparing), filter(layers.endswith, measuring)):
        depth = (len(layers) - len(before) - len(after)) // len(germ)
        if layers == before + germ * depth + after:
            splits.append(_Split(before, depth, after))
    return min(splits, key=lambda split: split.depth, default=None)
