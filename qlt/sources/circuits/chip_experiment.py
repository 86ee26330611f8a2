"""The circuits of a whole chip: one ordinary experiment for each group of patches that do not touch."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import fields, replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qlt.sources.base import Plan
from qlt.sources.chip.layout import Layout, Patch
from qlt.sources.chip.patches import shared_groups
from qlt.sources.circuits.builder import Experiment
from qlt.sources.circuits.design import CircuitDesign
from qlt.sources.circuits.device import Controls
from qlt.sources.circuits.pulse_timing import STATED_LENGTHS
from qlt.sources.circuits.results import Label, PulsedLabel


class ChipExperiment:
    """Each pass runs the groups one after another, so that a patch meets as little drift as it would alone."""

    def __init__(self, design: CircuitDesign, layout: Layout, patches: Sequence[Patch], plan: Plan, controls: Controls):
        self.layout, self.patches, self.plan = layout, patches, plan
        bare = CircuitDesign(**{field.name: getattr(design, field.name) for field in fields(CircuitDesign)})
        self.groups = [
            Experiment(replace(bare, qubits=list(first)), plan, controls, others)
            for first, *others in shared_groups(layout, patches)
        ]
        first = self.groups[0]
        self.times, self.centres = first.times, first.centres
        self.warnings = tuple(dict.fromkeys(warning for group in self.groups for warning in group.warnings))
        self._parts = [(group, group.stretches[index]) for index in range(design.passes) for group in self.groups]
        self._starts = list(accumulate((len(own) for _, own in self._parts), initial=0))
        self.stretches = [range(*ends) for ends in pairwise(self._starts)]
        self.order = np.concatenate([group.order[own] for group, own in self._parts])

    def __len__(self) -> int:
        return len(self.order)

    def locate(self, position: int) -> tuple[Experiment, int]:
        """The circuit's group, and its position there."""
        part = bisect_right(self._starts, position) - 1
        group, own = self._parts[part]
        return group, own[position - self._starts[part]]

    def label(self, position: int) -> Label | PulsedLabel:
        return Experiment.label(*self.locate(position))

    def name(self, position: int) -> str:
        return Experiment.name(*self.locate(position))

    def circuit(self, position: int) -> QuantumCircuit:
        return Experiment.circuit(*self.locate(position))

    @property
    def identity(self) -> dict[str, Any]:
        common = {key: value for key, value in self.groups[0].identity.items() if key not in ("qubits", "alongside")}
        if self.plan.pulsed:
            common[STATED_LENGTHS] = sorted({pair for group in self.groups for pair in group.identity[STATED_LENGTHS]})
            common["pulse_length"] = max(group.identity["pulse_length"] or 0 for group in self.groups) or None
        return common | {
            "order": [group.identity["order"] for group in self.groups],
            "patches": [group.patches for group in self.groups],
            "layout": {"qubits": self.layout.qubits, "couplers": self.layout.couplers},
        }
