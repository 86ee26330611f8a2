"""All the circuits of a run: one ``Experiment`` for each group of patches that do not touch."""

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
from qlt.sources.circuits.bit_order import BitOrderProbe
from qlt.sources.circuits.builder import Experiment
from qlt.sources.circuits.design import CircuitDesign
from qlt.sources.circuits.jobs.manifest import CHECKS_BITS, UNCALIBRATED
from qlt.sources.circuits.jobs.results import Label, PulsedLabel
from qlt.sources.circuits.machines.device import Controls
from qlt.sources.circuits.pulse_timing import STATED_LENGTHS


class Campaign:
    """Each pass runs the groups one after another, so that a patch meets as little drift as it would alone.

    A run on ``qubits`` is one group of one patch, and has no ``layout``. With ``check_bits``, a few circuits come last
    that show the order of the backend's bits.
    """

    def __init__(
        self,
        design: CircuitDesign,
        plan: Plan,
        controls: Controls,
        layout: Layout | None = None,
        patches: Sequence[Patch] = (),
        check_bits: bool = False,
    ):
        self.layout, self.patches = layout, patches or [tuple(design.qubits)]
        if layout is None:
            self.groups = [Experiment(design, plan, controls)]
        else:
            bare = CircuitDesign(**{field.name: getattr(design, field.name) for field in fields(CircuitDesign)})
            self.groups = [
                Experiment(replace(bare, qubits=list(first)), plan, controls, others)
                for first, *others in shared_groups(layout, patches)
            ]
        first = self.groups[0]
        self.plan, self.times, self.centres = first.plan, first.times, first.centres
        self.most_instructions = max(group.most_instructions for group in self.groups)
        self.warnings = tuple(dict.fromkeys(warning for group in self.groups for warning in group.warnings))
        parts = [(group, group.passes[index]) for index in range(design.passes) for group in self.groups]
        self.order = np.concatenate([group.order[own] for group, own in parts])
        """The groups' circuits are run in this order."""
        self.probe = None
        if check_bits and len((widest := max(self.groups, key=lambda group: len(group.patches))).patches) > 1:
            self.probe = BitOrderProbe([qubit for patch in widest.patches for qubit in patch], controls, widest.digest)
        self._parts: list[tuple[Experiment | BitOrderProbe, range]] = [*parts]
        self._parts += [(self.probe, range(len(self.probe)))] if self.probe else []
        self._starts = list(accumulate((len(own) for _, own in self._parts), initial=0))
        self.stretches = [range(*ends) for ends in pairwise(self._starts)]
        """No job reaches from one stretch into the next."""

    def __len__(self) -> int:
        return self._starts[-1]

    def locate(self, position: int) -> tuple[Experiment | BitOrderProbe, int]:
        """Return the circuit's group, and its position there."""
        part = bisect_right(self._starts, position) - 1
        group, own = self._parts[part]
        return group, own[position - self._starts[part]]

    def label(self, position: int) -> Label | PulsedLabel:
        group, own = self.locate(position)
        return group.label(own)

    def name(self, position: int) -> str:
        group, own = self.locate(position)
        return group.name(own)

    def circuit(self, position: int) -> QuantumCircuit:
        group, own = self.locate(position)
        return group.circuit(own)

    @property
    def identity(self) -> dict[str, Any]:
        """Return what decides the measurement, in the form in which the manifest stores it."""
        if self.layout is None:
            return self.groups[0].identity
        common = {key: value for key, value in self.groups[0].identity.items() if key not in ("qubits", "alongside")}
        if self.plan.pulsed:
            common[STATED_LENGTHS] = sorted({pair for group in self.groups for pair in group.identity[STATED_LENGTHS]})
            common["pulse_length"] = max(group.identity["pulse_length"] or 0 for group in self.groups) or None
        return common | {
            "order": [group.identity["order"] for group in self.groups],
            "patches": [group.patches for group in self.groups],
            "layout": {"qubits": self.layout.qubits, "couplers": self.layout.couplers},
            **({UNCALIBRATED: self.layout.uncalibrated} if self.layout.uncalibrated else {}),
            **({CHECKS_BITS: True} if self.probe else {}),
        }
