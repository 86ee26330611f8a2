"""Which patches are measured, and which of them share their circuits."""

from collections.abc import Collection, Iterable, Iterator, Sequence

import numpy as np

from qlt.arrays import Array
from qlt.counts.patches import patch_name
from qlt.errors import QltError, require_choice
from qlt.notices import Notice
from qlt.sources.chip.layout import Layout, Patch, qubit_lists
from qlt.wording import some_names

_STEPS_A_PATCH = 30
"""This many steps reach the fewest groups on the ready layouts, in a fraction of a second."""


def checked_patches(asked: str | Iterable[Sequence[int]]) -> str | list[list[int]]:
    if isinstance(asked, str):
        require_choice("patches, unless it lists them as in [[0,1],[3,4]],", asked, ("pairs", "qubits"))
        return asked
    patches = qubit_lists("patches", asked)
    if not 0 < len(patches) == len(set(map(frozenset, patches))):
        raise QltError("patches must list at least one patch, and none twice")
    return [list(patch) for patch in patches]


def patches_on(layout: Layout, asked: str | Iterable[Sequence[int]]) -> list[Patch]:
    """Return the patches that are asked for, without those that hold an uncalibrated qubit."""
    if asked == "qubits":
        patches: list[Patch] = [(qubit,) for qubit in layout.qubits]
    else:
        patches = list(layout.couplers) if isinstance(asked, str) else [tuple(patch) for patch in asked]
    if not patches:
        raise QltError("no two qubits of this chip are coupled directly: measure patches=qubits, or list the pairs")
    if missing := sorted({qubit for patch in patches for qubit in patch} - {*layout.qubits, *layout.uncalibrated}):
        raise QltError(f"patches asks for qubit {missing[0]}, which is not among the {len(layout.qubits)} of this chip")
    if not (usable := [patch for patch in patches if set(patch).isdisjoint(layout.uncalibrated)]):
        raise QltError(f"every patch holds a qubit that the machine has not calibrated: {_names(layout.uncalibrated)}")
    return usable


def left_out(layout: Layout, asked: str | Iterable[Sequence[int]]) -> Iterator[str]:
    """Yield warnings that name every qubit which was asked for, and is not measured."""
    listed = [] if isinstance(asked, str) else [tuple(patch) for patch in asked]
    wanted = {qubit for patch in listed for qubit in patch} or {*layout.qubits, *layout.uncalibrated}
    measured = patches_on(layout, listed or asked)
    if uncalibrated := wanted & set(layout.uncalibrated):
        lost = [patch_name(patch) for patch in listed if patch not in measured and len(patch) > 1]
        also = f", and so {some_names(lost, len(lost))}" if lost else ""
        yield Notice(
            "uncalibrated_qubits",
            f"Left out, because the machine has not calibrated them: {_names(uncalibrated)}{also}",
        )
    if alone := wanted.difference(uncalibrated, *measured):
        yield Notice(
            "unpaired_qubits",
            f"Left out, because they lie in no usable patch: {_names(alone)}. patches=qubits measures them",
        )


def _names(qubits: Collection[int]) -> str:
    return some_names([patch_name([qubit]) for qubit in sorted(qubits)], len(qubits))


def shared_groups(layout: Layout, patches: Sequence[Patch]) -> list[list[Patch]]:
    """Return groups of patches of one size that share no qubit and no coupler: for pairs, a strong edge colouring.

    >>> from qlt.sources.chip.layout import line
    >>> shared_groups(line(5), line(5).couplers)
    [[(0, 1), (3, 4)], [(1, 2)], [(2, 3)]]
    """
    groups = []
    for size in sorted({len(patch) for patch in patches}):
        alike = [patch for patch in patches if len(patch) == size]
        reaches = [set(patch).union(*(layout.neighbours[qubit] for qubit in patch)) for patch in alike]
        touching = np.array([[not reach.isdisjoint(other) for other in alike] for reach in reaches])
        groups += [[alike[k] for k in colour] for colour in _colouring(touching)]
    return groups


def _colouring(touching: Array) -> list[list[int]]:
    """Return the patches of each colour, with as few colours as a bounded search finds.

    An interrupted experiment must find the same groups again, so this depends on neither chance nor a library's
    version. The greedy colourings of networkx also never step back, and would need more groups.
    """
    best = np.arange(len(touching))
    while best.max() > 0 and (fewer := _search(touching, int(best.max()))) is not None:
        best = fewer
    return sorted(np.flatnonzero(best == colour).tolist() for colour in range(best.max() + 1))


def _search(touching: Array, colours: int) -> Array | None:
    """Follow Brélaz: colour next the patch that touches the most colours, and step back where none is left."""
    colour_of, nearby = np.full(len(touching), -1), np.zeros((len(touching), colours), dtype=int)
    trail: list[tuple[int, list[int]]] = []
    for _ in range(_STEPS_A_PATCH * len(touching)):
        if len(trail) == len(touching):
            return colour_of
        patch = int(np.where(colour_of < 0, np.count_nonzero(nearby, axis=1), -1).argmax())
        untried = np.flatnonzero(nearby[patch, : colour_of.max() + 2] == 0).tolist()  # Unused colours are all alike.
        while not untried:
            if not trail:
                return None
            patch, untried = trail.pop()
            nearby[touching[patch], colour_of[patch]] -= 1
            colour_of[patch] = -1
        colour_of[patch] = untried.pop(0)
        nearby[touching[patch], colour_of[patch]] += 1
        trail.append((patch, untried))
    return None
