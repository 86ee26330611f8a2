"""Circuits as pyGSTi spells them, like ``Gx(Gi)^64GyGy`` or ``Gxpi2:0[Gi:0Gi:1]^8@(0,1)``."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qlt.arrays import Array
from qlt.counts.reading.cells.spelling import quoted
from qlt.errors import QltError

MAX_GATES = 2**24
MAX_GERM = 2**12
MAX_KINDS_OF_LAYER = 50_000
_GATE = r"[GI][a-z0-9_]+(?:;[a-z0-9_.+-]+)*(?::[QTLAD]?[a-z0-9_]+)*(?:![0-9.e]+)?"
_TOKEN = re.compile(rf"(\(|\)|\{{\}}|\[(?:{_GATE})*\]|{_GATE})(?:\^([0-9]{{1,9}}))?\*?")
_CIRCUIT = re.compile(r"(?:rho0)?(.*?)(?:Mdefault)?(?:@\(([^()]*)\))?(?:@[0-9]+)?")
_BARRIER = re.compile("[~|]")
"""These marks only tell a compiler which layers it may merge."""
_TURN = re.compile("G([xyz])(|pi2|mpi2|pi)")
_QUARTERS = {"": 1, "pi2": 1, "pi": 2, "mpi2": 3}
_IDLES = ("Gi", "Gii", "Gidle")


class Group(NamedTuple):
    layers: str
    """One letter for each layer, as ``Alphabet`` gives them out."""
    bracketed: bool
    power: int


class Circuit(NamedTuple):
    groups: list[Group]
    lines: tuple[str, ...]
    """The qubits after ``@``, in the order of an outcome's bits."""


def written_out(groups: Sequence[Group], most: int = MAX_GATES) -> str:
    if sum(len(group.layers) * group.power for group in groups) > most:
        raise QltError(f"a circuit or a bracket in it has too many gates: the limit is {most:,}")
    return "".join(group.layers * group.power for group in groups)


class Alphabet:
    """An alphabet gives each kind of layer a letter, so that circuits of thousands of gates are compared as text."""

    def __init__(self) -> None:
        self.gates: dict[str, tuple[str, ...]] = {}
        """Each letter maps to the gates of its layer."""
        self._letters: dict[tuple[str, ...], str] = {}

    def parse(self, text: str) -> Circuit:
        body, lines = _CIRCUIT.fullmatch(_BARRIER.sub("", text)).groups("")  # type: ignore[union-attr]
        open_groups: list[list[Group]] = [[]]
        position = 0
        while token := _TOKEN.match(body, position):
            word, power = token[1], int(token[2] or 1)
            if word == "(" and not token[2]:
                open_groups.append([])
            elif word == ")" and len(open_groups) > 1:
                inner = written_out(open_groups.pop(), MAX_GERM)
                open_groups[-1].append(Group(inner, True, power))
            elif word in "()":
                break
            elif word != "{}":
                open_groups[-1].append(Group(self._letter(word), False, power))
            position = token.end()
        if position < len(body) or len(open_groups) > 1:
            raise QltError(f"{quoted(text)} is not a circuit like Gx(Gi)^64Gy or Gxpi2:0(Gi:0)^8@(0)")
        return Circuit(open_groups[0], tuple(line for line in lines.split(",") if line not in ("", "*")))

    def spell(self, layers: str) -> str:
        return "".join(gates[0] if len(gates := self.gates[layer]) == 1 else f"[{''.join(gates)}]" for layer in layers)

    def _letter(self, layer: str) -> str:
        gates = tuple(sorted(re.findall(_GATE, layer)))
        if gates not in self._letters:
            if len(self._letters) == MAX_KINDS_OF_LAYER:
                raise QltError(f"there are too many different layers: the limit is {MAX_KINDS_OF_LAYER:,}")
            self._letters[gates] = chr(len(self._letters))
            self.gates[self._letters[gates]] = gates
        return self._letters[gates]

    def rotations(self, layers: str, lines: Sequence[str], most: int) -> Array | None:
        """Return each qubit's turn of the Bloch sphere, (n, 3, 3).

        None unless it comes of up to ``most`` simple turns.
        """
        rotations, used = np.array([np.eye(3, dtype=int)] * len(lines)), np.zeros(len(lines), dtype=int)
        for layer in layers[: most * len(lines) + 1]:
            gates = [gate for gate in self.gates[layer] if gate.partition(":")[0] not in _IDLES]
            for turn in [_turn(gate, lines) for gate in gates] or [None]:
                if turn is None:
                    return None
                qubit, axis, quarters = turn
                rotations[qubit] = np.linalg.matrix_power(_quarter_turn(axis), quarters) @ rotations[qubit]
                used[qubit] += 1
        return rotations if used.max() <= most else None


def _turn(gate: str, lines: Sequence[str]) -> tuple[int, int, int] | None:
    """Return the qubit, the axis and the number of quarter turns. Older files name two qubits' gates like ``Gix``."""
    name, *on = gate.split(":")
    if len(lines) == 2 and not on and re.fullmatch("Gi[xyz]|G[xyz]i", name):
        name, on = name.replace("i", ""), [lines[name[1] == "i"]]
    on = on or list(lines)
    if not (match := _TURN.fullmatch(name)) or len(on) != 1 or on[0] not in lines:
        return None
    return lines.index(on[0]), "xyz".index(match[1]), _QUARTERS[match[2]]


def _quarter_turn(axis: int) -> Array:
    """Return the Bloch rotation of exp(−iπσ/4), about x, y or z."""
    return np.roll([[1, 0, 0], [0, 0, -1], [0, 1, 0]], (axis, axis), (0, 1))
