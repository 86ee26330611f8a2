"""A few circuits that show which bit of a result belongs to which qubit.

The patches of a chip all get the same settings, so their own counts could not tell if a backend mirrored its bits.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit

from qlt.arrays import Array
from qlt.counts.patches import patch_name
from qlt.notices import Notice
from qlt.sources.circuits.jobs.results import Label
from qlt.sources.circuits.machines.device import Controls
from qlt.sources.circuits.native import rotation_gates
from qlt.wording import some_names

_CLEAR_CONTRAST = 0.3
_STANDARD_ERRORS = 4


class BitOrder(NamedTuple):
    reversed: bool
    misplaced: tuple[int, ...] = ()
    """The qubits in whose place another's bit stands, in an order that is neither the right one nor its reverse."""

    def warnings(self) -> Iterator[str]:
        if self.misplaced:
            names = some_names([patch_name([qubit]) for qubit in self.misplaced])
            yield Notice(
                "misplaced_bits",
                f"the backend returns other qubits' bits in the place of {names}: their numbers are not their own",
            )
        if self.reversed:
            yield (
                Notice(
                    "reversed_bits",
                    "the backend returns its bits in reverse order, which would mirror the chip. The counts were put"
                    " right; the files in jobs/ keep the bits as they came",
                )
            )


def mirrored(counts: Array) -> Array:
    """Return the counts (circuits, patches, d) that the same shots give with all their bits in reverse order."""
    bits = counts.shape[-1].bit_length() - 1
    split = counts[:, ::-1].reshape(*counts.shape[:2], *(2,) * bits)
    return split.transpose(0, 1, *range(1 + bits, 1, -1)).reshape(counts.shape)


class BitOrderProbe:
    """Each qubit's place is written in binary, and each digit is prepared once as it is and once inverted.

    A leading digit of zero for all shows which way each readout points.
    """

    def __init__(self, qubits: Sequence[int], controls: Controls, digest: str) -> None:
        self.qubits, self.controls, self._digest = list(qubits), controls, digest
        self.patches = [(qubit,) for qubit in qubits]
        self._digits = np.arange(len(qubits)) >> np.arange((len(qubits) - 1).bit_length() + 1)[::-1, None] & 1
        self._excited = np.concatenate([self._digits, 1 - self._digits])

    def __len__(self) -> int:
        return len(self._excited)

    def label(self, position: int) -> Label:
        return Label(None, "".join("Z-" if bit else "Z+" for bit in self._excited[position]), "Z" * len(self.qubits))

    def name(self, position: int) -> str:
        return f"qlt_{self._digest}_bit_order_{position}"

    def circuit(self, position: int) -> QuantumCircuit:
        wires = [self.controls.indices[qubit] if self.controls.indices else qubit for qubit in self.qubits]
        name = self.name(position)
        circuit = QuantumCircuit(max(wires) + 1, len(wires), name=name, metadata={"name": name})
        for wire in np.compress(self._excited[position], wires).tolist():
            for gate in rotation_gates(np.pi, 0.0, self.controls.gates):
                circuit.append(gate, [wire])
        circuit.barrier(wires)
        circuit.measure(wires, range(len(wires)))
        return circuit

    def read(self, counts: Array) -> BitOrder:
        """Read the order from each circuit's counts of each bit, (circuits, qubits, 2).

        Bits with no clear readout have no say.
        """
        shots = counts.sum(axis=-1)
        plain, inverted = np.split(counts[..., 1] / shots, 2)
        contrast = plain - inverted
        # A difference of two frequencies has a variance of at most 1/(2 shots).
        clear = (abs(contrast) > max(_CLEAR_CONTRAST, _STANDARD_ERRORS / np.sqrt(2 * shots.min()))).all(axis=0)
        digits = contrast * contrast[0] < 0
        moved, unmirrored = ((digits != own).any(axis=0) & clear for own in (self._digits, self._digits[:, ::-1]))
        reverse = bool(unmirrored.sum() < moved.sum())
        wrong = np.flatnonzero(unmirrored[::-1] if reverse else moved)
        return BitOrder(reverse, tuple(self.qubits[place] for place in wrong))
