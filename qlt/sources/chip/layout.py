"""Which qubits a chip has, and which of them are coupled."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING

from qlt.counts.settings import MAX_QUBITS
from qlt.errors import QltError, require_choice, require_integer

if TYPE_CHECKING:
    import networkx

MAX_PHYSICAL_QUBIT = 9_999

Patch = tuple[int, ...]
"""A patch lists physical qubits, in the order of the labels."""


@dataclass(frozen=True)
class Layout:
    qubits: tuple[int, ...]
    """The physical qubits are in ascending order."""
    couplers: tuple[Patch, ...]
    """The couplers are in ascending order, each with its lower qubit first."""
    positions: tuple[tuple[float, ...], ...] | None = None
    """Each of ``qubits`` has its column and its row here, if they are known."""
    uncalibrated: tuple[int, ...] = field(default=(), repr=False)
    """These qubits could not be measured."""

    @classmethod
    def of(cls, couplers: Iterable[Sequence[int]], qubits: Iterable[int] = ()) -> "Layout":
        """
        >>> Layout.of([(2, 1), (1, 2)], [7])
        Layout(qubits=(1, 2, 7), couplers=((1, 2),), positions=None)
        """
        pairs = sorted({tuple(sorted(pair)) for pair in couplers})
        return cls(tuple(sorted({*qubits, *(qubit for pair in pairs for qubit in pair)})), tuple(pairs))

    @cached_property
    def graph(self) -> "networkx.Graph":
        import networkx  # Only a chip needs it loaded.

        graph = networkx.empty_graph(self.qubits)
        graph.add_edges_from(self.couplers)
        return graph

    @cached_property
    def neighbours(self) -> dict[int, set[int]]:
        return {qubit: set(others) for qubit, others in self.graph.adjacency()}


def line(qubits: int) -> Layout:
    return Layout.of(pairwise(range(qubits)), range(qubits))


def square(rows: int, columns: int) -> Layout:
    return _lattice([(column, row) for row in range(rows) for column in range(columns)])


def heavy_hex(rows: int, columns: int) -> Layout:
    """Return a lattice of full rows, which a further qubit joins at every fourth column."""
    places = []
    for row in range(2 * rows - 1):
        places += [(column, row) for column in (range(columns) if row % 2 == 0 else range((row + 2) % 4, columns, 4))]
    return _lattice(places)


def _lattice(places: list[tuple[int, int]]) -> Layout:
    """Qubits are numbered in the order of ``places``, and coupled if they are next to each other."""
    number = {place: qubit for qubit, place in enumerate(places)}
    pairs = [(number[x, y], number[near]) for x, y in places for near in ((x + 1, y), (x, y + 1)) if near in number]
    return Layout(tuple(range(len(places))), tuple(sorted(pairs)), tuple(places))


READY_LAYOUTS = {"square20": square(4, 5), "heavy_hex156": heavy_hex(8, 16)}


def layout_from(coupling_map: str | Iterable[Sequence[int]]) -> Layout:
    """Return the ready layout of that name, or the one of these pairs of physical qubits."""
    if isinstance(coupling_map, str):
        require_choice("coupling_map, unless it lists pairs,", coupling_map, READY_LAYOUTS)
        return READY_LAYOUTS[coupling_map]
    pairs = qubit_lists("coupling_map", coupling_map)
    if odd := [pair for pair in pairs if len(pair) != 2]:
        raise QltError(f"coupling_map must list pairs of qubits, such as [[0,1],[1,2]]; it has {list(odd[0])}")
    return Layout.of(pairs)


def qubit_lists(name: str, given: object) -> list[Patch]:
    """Return lists of different physical qubits, after checking them."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise QltError(f"{name} must list lists of physical qubits, such as [[0,1],[3,4]]; got {given!r}")
    found = []
    for entry in given:
        if isinstance(entry, str) or not isinstance(entry, Iterable):
            raise QltError(f"{name} must list lists of physical qubits, such as [[0,1],[3,4]]; it has {entry!r}")
        qubits = list(entry)
        for qubit in qubits:
            require_integer(f"each qubit in {name}", qubit, 0, MAX_PHYSICAL_QUBIT)
        if not 0 < len(qubits) == len(set(qubits)) <= MAX_QUBITS:
            raise QltError(f"each entry of {name} needs 1 to {MAX_QUBITS} different qubits; it has {qubits}")
        found.append(tuple(map(int, qubits)))
    return found
