"""Which wires of a circuit a model's qubits are, and Qiskit passes that follow a transpiled circuit's layout."""

from collections.abc import Mapping, Sequence, Set
from copy import copy
from dataclasses import dataclass
from typing import Any

from qiskit import QuantumCircuit
from qiskit.transpiler import PassManager, TransformationPass, TranspilerError

from qlt.errors import QltError, require_type


@dataclass(frozen=True, eq=False)
class PatchPlacement:
    qubits: int
    given: Sequence[int] | None = None
    """The wires that the user named."""
    physical: Sequence[int] = ()
    """The machine's qubits on which the patch was measured, if they are known."""

    def __call__(self, width: int, layout: Sequence[int] | None, used: Set[int]) -> dict[int, int]:
        """Map each measured qubit's wire to its place from 0. ``layout`` holds the wire of each virtual qubit."""
        wires = self.given
        if wires is None and self.physical and (layout or width > max(self.qubits, *self.physical)):
            if used and used.isdisjoint(self.physical):
                raise QltError(
                    f"the model was measured on the qubits {list(self.physical)}, and the circuit uses {sorted(used)}:"
                    " transpile it onto those, or put the model elsewhere with qubits="
                )
            wires = self.physical
        elif wires is None:
            wires = layout[: self.qubits] if layout else self._without_layout(used)
        if max(wires) >= width or len(wires) < self.qubits:
            raise QltError(f"the model acts on the circuit's qubits {list(wires)}, but the circuit has only {width}")
        return {wire: place for place, wire in enumerate(wires)}

    def _without_layout(self, used: Set[int]) -> Sequence[int]:
        """A circuit that uses just as many wires, but other ones, was transpiled, and its layout was not passed on."""
        if len(used) != self.qubits or used == set(range(self.qubits)):
            return range(self.qubits)
        if self.qubits > 1:
            raise QltError(
                f"the circuit uses the qubits {sorted(used)}, and no layout says which measured qubit is which: name"
                " them in order with qubits=, or call the pass on the transpiled circuit itself"
            )
        return list(used)


@dataclass(frozen=True, eq=False)
class ChipPlacement:
    physical: Mapping[int, int]
    """The chip's qubit for each wire that has a model."""
    strict: bool = True
    """If it is strict, a wire that is used must have a model."""

    def __call__(self, width: int, layout: Sequence[int] | None, used: Set[int]) -> dict[int, int]:
        """Map each wire that is used to the chip's qubit. The others rest in |0⟩."""
        if self.strict and (unknown := sorted(used - self.physical.keys())):
            known = list(self.physical)
            raise QltError(f"the chip's model has nothing on the circuit's qubits {unknown}, only on {known}")
        return {wire: self.physical[wire] for wire in sorted(used & self.physical.keys())}


Placement = PatchPlacement | ChipPlacement


def layout_of(circuit: QuantumCircuit) -> list[int] | None:
    return circuit.layout.initial_index_layout() if circuit.layout else None


class LayoutAwarePass(TransformationPass):
    """Qiskit tells a pass the layout only while it transpiles, and drops it from a circuit that a pass is called on."""

    _given_layout: list[int] | None = None

    def __call__(self, circuit: QuantumCircuit, property_set: Any = None) -> QuantumCircuit:
        require_type("circuit", circuit, QuantumCircuit, "a qiskit.QuantumCircuit")
        informed = copy(self)
        informed._given_layout = layout_of(circuit)
        try:
            changed = PassManager([informed]).run(circuit, property_set=property_set)
        except TranspilerError as error:
            raise QltError(
                f"Qiskit cannot schedule this circuit ({error}): transpile it for the target first"
            ) from error
        if circuit.layout is None:
            return changed
        kept = circuit.copy_empty_like()
        kept.global_phase = 0
        return kept.compose(changed)

    @property
    def layout(self) -> list[int] | None:
        """Return the wire of each virtual qubit."""
        layout, places = self.property_set["layout"], self.property_set["original_qubit_indices"]
        if self._given_layout or layout is None or places is None:
            return self._given_layout
        return [layout[qubit] for qubit in sorted(places, key=places.get)]
