"""A chip's results as a reader sees them: in a lab's units, and the worst first."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from qlt.counts.patches import patch_qubits
from qlt.estimates import Estimate
from qlt.inference.chip.results import ChipAnalysis
from qlt.report.formatting import UNKNOWN, interval, number, plural
from qlt.report.units import Unit, duration_unit, finite_sizes, frequency_unit
from qlt.sources.chip.layout import Layout
from qlt.wording import p_value_text

MARKS = {"†": "a number on which the qubit's patches disagree", "*": "a number from a patch with a doubtful fit"}
Rows = list[list[str]]
"""A table, whose first row is its header."""
_MEMORY = {"non_markovian": "only if alone", "not_detected": "not detected", "undetermined": "undetermined"}


@dataclass(frozen=True)
class Quantity:
    title: str
    unit: Unit
    estimates: dict[str, Estimate]
    """By qubit or by pair, in ``unit``."""
    marks: dict[str, str]
    """Those of ``MARKS`` that each estimate bears, if any."""

    @property
    def label(self) -> str:
        return self.unit.label(self.title)

    @property
    def values(self) -> dict[str, float]:
        """Those that are known, the lowest first."""
        known = [(float(each.value), name) for name, each in self.estimates.items() if not np.isnan(each.value)]
        return {name: value for value, name in sorted(known)}

    def text(self, name: str) -> str:
        if (each := self.estimates.get(name)) is None:
            return ""
        if np.isnan(each.value):
            return f"< {number(float(each.high))}" if np.isfinite(each.high) else UNKNOWN
        return f"{interval(float(each.value), float(each.low), float(each.high))} {self.marks[name]}".rstrip()


@dataclass(frozen=True)
class ChipView:
    analysis: ChipAnalysis
    description: str = ""
    simulated: bool = False
    known_layout: Layout | None = None

    @cached_property
    def layout(self) -> Layout:
        patches = [patch_qubits(name) for name in (*self.analysis.patches, *self.analysis.failed)]
        pairs = [pair for patch in patches for pair in combinations(patch, 2)]
        return self.known_layout or Layout.of(pairs, (qubit for patch in patches for qubit in patch))

    @cached_property
    def quantities(self) -> dict[str, Quantity]:
        """``t1``, ``t2`` and ``detuning``, and ``zz`` if any pair was measured."""
        chip, found = self.analysis, {}
        lifetimes = finite_sizes(np.array([[qubit.t1.value, qubit.t2.value] for qubit in chip.qubits.values()]).ravel())
        time = duration_unit(chip.time_unit, float(np.median(lifetimes)))
        frequency = self._frequency_unit([qubit.detuning for qubit in chip.qubits.values()])
        for key, title, unit in (("t1", "T1", time), ("t2", "T2", time), ("detuning", "Detuning", frequency)):
            estimates = {name: unit.convert(getattr(qubit, key)) for name, qubit in chip.qubits.items()}
            marks = {name: "†" * (key in qubit.disagree) + self._doubt(name) for name, qubit in chip.qubits.items()}
            found[key] = Quantity(title, unit, estimates, marks)
        if chip.couplings:
            unit = self._frequency_unit(list(chip.couplings.values()))
            estimates = {name: unit.convert(each) for name, each in chip.couplings.items()}
            found["zz"] = Quantity("ZZ", unit, estimates, {name: self._doubt(name) for name in estimates})
        return found

    @property
    def overview(self) -> str:
        chip, patches = self.analysis, len(self.analysis.patches) + len(self.analysis.failed)
        failed = f", of which {len(chip.failed)} failed" if chip.failed else ""
        return f"A chip: {plural(len(chip.qubits), 'qubit')} in {patches} patch{'es' * (patches > 1)}{failed}."

    def worst_qubits(self, count: int) -> list[str]:
        """Those with a hidden system, and then in turn those with the shortest T1 and the shortest T2."""
        t1, t2 = (_shortest_first(self.quantities[key]) for key in ("t1", "t2"))
        in_turn = [name for pair in zip(t1, t2, strict=True) for name in pair]
        return list(dict.fromkeys([*(cause.qubit for cause in self.analysis.verdict.causes), *in_turn]))[:count]

    def worst_patches(self, count: int) -> list[str]:
        """Those with memory, the doubtful ones, those with the strongest ZZ, and then those of the worst qubits."""
        zz = self.quantities["zz"].values if "zz" in self.quantities else {}
        strongest = sorted(zz, key=lambda name: -abs(zz[name]))
        homes = [name for qubit in self.worst_qubits(count) for name in self.analysis.qubits[qubit].patches]
        ranked = dict.fromkeys([*self.analysis.verdict.patches, *self.analysis.doubtful, *strongest, *homes])
        return [name for name in ranked if name in self.analysis.patches][:count]

    def spread_table(self) -> Rows:
        rows = [["", "lowest", "median", "highest", "unknown"]]
        for quantity in self.quantities.values():
            values, cells = quantity.values, [UNKNOWN] * 3
            if names := list(values):
                ends = [
                    f"{number(values[name])} ({name}) {quantity.marks[name]}".rstrip() for name in (names[0], names[-1])
                ]
                cells = [ends[0], number(float(np.median(list(values.values())))), ends[1]]
            rows.append([quantity.label, *cells, str(len(quantity.estimates) - len(values))])
        return rows if any(row[-1] != "0" for row in rows[1:]) else [row[:-1] for row in rows]

    def qubit_table(self, names: Sequence[str]) -> Rows:
        shown = [self.quantities[key] for key in ("t1", "t2", "detuning")]
        hidden = {}
        for cause in self.analysis.verdict.causes:
            unit = self._frequency_unit([cause.frequency])
            hidden[cause.qubit] = f"{cause.kind}, {number(float(cause.frequency.value) * unit.factor)} {unit.name}"
        rows = [["Qubit", *(quantity.label for quantity in shown), "Hidden system"]]
        rows += [[name, *(quantity.text(name) for quantity in shown), hidden.get(name, "")] for name in names]
        return rows if hidden else [row[:-1] for row in rows]

    def patch_table(self, names: Sequence[str]) -> Rows:
        zz = [self.quantities["zz"]] if "zz" in self.quantities else []
        rows = [["Patch", *(each.label for each in zz), "Memory", "Uncorrected", "Warnings"]]
        for name in names:
            own = self.analysis.patches[name]
            memory = "DETECTED" if name in self.analysis.verdict.patches else _MEMORY[own.verdict.result]
            p_value = "" if own.verdict.p_value is None else p_value_text(own.verdict.p_value)
            rows.append([name, *(each.text(name) for each in zz), memory, p_value, str(len(own.warnings))])
        return rows

    def _doubt(self, name: str) -> str:
        """The mark of a qubit or a pair that lies in a doubtful patch."""
        return "*" * any(set(patch_qubits(name)) <= set(patch_qubits(patch)) for patch in self.analysis.doubtful)

    def _frequency_unit(self, estimates: Sequence[Estimate]) -> Unit:
        return frequency_unit(self.analysis.time_unit, finite_sizes(np.array([each.value for each in estimates])).max())


def _shortest_first(lifetimes: Quantity) -> list[str]:
    """One that is only bounded counts as its bound, and one that is unknown comes last."""
    sizes = {name: float(np.fmin(each.value, each.high)) for name, each in lifetimes.estimates.items()}
    return sorted(sizes, key=lambda name: (np.isnan(sizes[name]), sizes[name]))
