"""A chip's results as a reader sees them: in a lab's units, and the worst first."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from qlt.counts.patches import as_patch, patch_members
from qlt.device.results import Cause
from qlt.estimates import Estimate
from qlt.inference.chip.naming import with_physical_qubits
from qlt.inference.chip.remarks import GATHERED, shared_warnings
from qlt.inference.chip.results import ChipAnalysis, ChipCause
from qlt.released.kinds import kind_of_any
from qlt.report.tables.tomography import Table
from qlt.report.text.formatting import UNKNOWN, estimate_text, interval, number, plural
from qlt.report.views.units import Unit, duration_unit, finite_sizes, frequency_unit
from qlt.sources.chip.layout import Layout
from qlt.wording import p_value_text, some_names

MARKS = {"†": "a number on which the qubit's patches disagree", "*": "a number from a patch with a doubtful fit"}
_MEMORY = {"non_markovian": "only if alone", "not_detected": "not detected", "undetermined": "undetermined"}
_MOST_IN_A_COLUMN = 60
"""The numbers of more qubits than this are too small to read on a map of half a page's width."""


@dataclass(frozen=True)
class Quantity:
    title: str
    unit: Unit
    estimates: dict[str, Estimate]
    """The estimates go by qubit or by pair, and are in ``unit``."""
    marks: dict[str, str]
    """Each estimate bears these of ``MARKS``, if any."""

    @property
    def label(self) -> str:
        return self.unit.label(self.title)

    @property
    def values(self) -> dict[str, float]:
        """Return the values that are known, the lowest first."""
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
    def labels(self) -> dict[int, str]:
        """Return the qubits' names by their number in the layout. If the lab has names of its own, they are counted."""
        numbers = [(as_patch(name) or (None,))[0] for name in self.analysis.qubits]
        pairs = zip(numbers, self.analysis.qubits, strict=True)
        return dict(enumerate(self.analysis.qubits)) if None in numbers else dict(pairs)  # type: ignore[arg-type]

    def numbers(self, patch: str) -> tuple[int, ...]:
        by_label = {label: number for number, label in self.labels.items()}
        return tuple(by_label[member] for member in patch_members(patch))

    @cached_property
    def layout(self) -> Layout:
        patches = [self.numbers(name) for name in (*self.analysis.patches, *self.analysis.failed)]
        pairs = [pair for patch in patches for pair in combinations(patch, 2)]
        return self.known_layout or Layout.of(pairs, (qubit for patch in patches for qubit in patch))

    @cached_property
    def quantities(self) -> dict[str, Quantity]:
        """Return ``t1``, ``t2`` and ``detuning``, with ``t2_echo`` and ``zz`` if any echo or pair was measured."""
        chip, found = self.analysis, {}
        lifetimes = finite_sizes(np.ravel([[q.t1.value, q.t2.value, q.t2_echo.value] for q in chip.qubits.values()]))
        time = duration_unit(chip.time_unit, float(np.median(lifetimes)))
        frequency = self._frequency_unit([qubit.detuning for qubit in chip.qubits.values()])
        echoed = not all(np.isnan(qubit.t2_echo.high) for qubit in chip.qubits.values())
        times = [("t1", "T1", time), ("t2", "T2*", time), *[("t2_echo", "T2 echo", time)] * echoed]
        for key, title, unit in (*times, ("detuning", "Detuning", frequency)):
            estimates = {name: unit.convert(getattr(qubit, key)) for name, qubit in chip.qubits.items()}
            marks = {name: "†" * (key in qubit.disagree) + self._doubt(name) for name, qubit in chip.qubits.items()}
            found[key] = Quantity(title, unit, estimates, marks)
        if chip.couplings:
            unit = self._frequency_unit(list(chip.couplings.values()))
            estimates = {name: unit.convert(each) for name, each in chip.couplings.items()}
            found["zz"] = Quantity("ZZ", unit, estimates, {name: self._doubt(name) for name in estimates})
        return found

    @property
    def sprawls(self) -> bool:
        """Return whether the maps need a page's width, as a large chip does that is drawn from its couplers alone."""
        return self.layout.positions is None and len(self.layout.qubits) > _MOST_IN_A_COLUMN

    def bears(self, mark: str) -> bool:
        return any(mark in own for quantity in self.quantities.values() for own in quantity.marks.values())

    @property
    def overview(self) -> str:
        chip, patches = self.analysis, len(self.analysis.patches) + len(self.analysis.failed)
        failed = f", of which {len(chip.failed)} failed" if chip.failed else ""
        return f"A chip: {plural(len(chip.qubits), 'qubit')} in {patches} patch{'es' * (patches > 1)}{failed}."

    def worst_qubits(self, count: int) -> list[str]:
        """Return the qubits with a hidden system, and then in turn those with the shortest T1, T2* and echo's T2."""
        lifetimes = [self.quantities[key] for key in ("t1", "t2", "t2_echo") if key in self.quantities]
        orders = [_shortest_first(each) for each in [each for each in lifetimes if each.values] or lifetimes]
        in_turn = [name for row in zip(*orders, strict=True) for name in row]
        explaining = [cause.qubit for cause in self.analysis.verdict.causes]
        return list(dict.fromkeys([*explaining, *self.hidden_systems, *in_turn]))[:count]

    @cached_property
    def hidden_systems(self) -> dict[str, Sequence[Cause | ChipCause]]:
        """Return the hidden systems of each qubit that has any. A release stored those of the verdict alone."""
        stored = {cause.qubit: [cause] for cause in self.analysis.verdict.causes}
        found = {name: qubit.hidden_systems or stored.get(name, []) for name, qubit in self.analysis.qubits.items()}
        return {name: systems for name, systems in found.items() if systems}

    def memory_notes(self) -> Iterator[str]:
        """Yield the memory that the patches' device models hold, whatever the verdict."""
        if self.hidden_systems:
            yield f"The device models hold hidden systems at {some_names(list(self.hidden_systems))}."
        if noisy := [name for name, qubit in self.analysis.qubits.items() if qubit.correlated_noise_in]:
            yield f"The frequency noise of {some_names(noisy)} is correlated in time: pulses can undo part of it."

    def patches_with_own_warnings(self) -> int:
        """Count the patches that have a warning which the chip's own do not tell."""
        chip, shared = self.analysis, shared_warnings(self.analysis.patches)

        def is_told(text: str, patch: str) -> bool:
            return (
                text in shared or kind_of_any(text) in GATHERED or with_physical_qubits(text, [patch]) in chip.warnings
            )

        return sum(not all(is_told(text, name) for text in own.warnings) for name, own in chip.patches.items())

    def hidden_table(self) -> Table:
        """List every hidden system, with the patches that find any at its qubit."""
        rows = []
        for name, qubit in self.analysis.qubits.items():
            for each in qubit.hidden_systems:
                unit, share = self._frequency_unit([each.frequency]), estimate_text(each.excitation.scaled(100))
                found = f"{', '.join(qubit.hidden_in)} ({len(qubit.hidden_in)} of {len(qubit.patches)})"
                rows.append(
                    [name, each.kind, f"{estimate_text(unit.convert(each.frequency))} {unit.name}", share, found]
                )
        return Table(["Qubit", "Kind", "ζ or splitting", "Starts in 1 (%)", "Found in"], rows)

    def worst_patches(self, count: int) -> list[str]:
        """Return the patches with memory, the doubtful ones, those with the strongest ZZ, then the worst qubits'."""
        zz = self.quantities["zz"].values if "zz" in self.quantities else {}
        strongest = sorted(zz, key=lambda name: -abs(zz[name]))
        homes = [name for qubit in self.worst_qubits(count) for name in self.analysis.qubits[qubit].patches]
        ranked = dict.fromkeys([*self.analysis.verdict.patches, *self.analysis.doubtful, *strongest, *homes])
        return [name for name in ranked if name in self.analysis.patches][:count]

    def spread_table(self) -> Table:
        rows = []
        for quantity in self.quantities.values():
            values, cells = quantity.values, [UNKNOWN] * 3
            if names := list(values):
                ends = [
                    f"{number(values[name])} ({name}) {quantity.marks[name]}".rstrip() for name in (names[0], names[-1])
                ]
                cells = [ends[0], number(float(np.median(list(values.values())))), ends[1]]
            rows.append([quantity.label, *cells, str(len(quantity.estimates) - len(values))])
        table = Table(["", "lowest", "median", "highest", "unknown"], rows)
        return table if any(row[-1] != "0" for row in rows) else table.without_last_column()

    def qubit_table(self, names: Sequence[str]) -> Table:
        shown, hidden = [quantity for key, quantity in self.quantities.items() if key != "zz"], {}
        for name, (first, *others) in self.hidden_systems.items():
            unit, more = self._frequency_unit([first.frequency]), f" +{len(others)}" * bool(others)
            hidden[name] = f"{first.kind}, {number(float(first.frequency.value) * unit.factor)} {unit.name}{more}"
        rows = [[name, *(quantity.text(name) for quantity in shown), hidden.get(name, "")] for name in names]
        table = Table(["Qubit", *(quantity.label for quantity in shown), "Hidden system"], rows)
        return table if hidden else table.without_last_column()

    def patch_table(self, names: Sequence[str]) -> Table:
        zz = [self.quantities["zz"]] if "zz" in self.quantities else []
        rows = []
        for name in names:
            own = self.analysis.patches[name]
            memory = "DETECTED" if name in self.analysis.verdict.patches else _MEMORY[own.verdict.result]
            p_value = "" if own.verdict.p_value is None else p_value_text(own.verdict.p_value)
            rows.append([name, *(each.text(name) for each in zz), memory, p_value, str(len(own.warnings))])
        return Table(["Patch", *(each.label for each in zz), "Memory", "Uncorrected", "Warnings"], rows)

    def _doubt(self, name: str) -> str:
        """Return the mark of a qubit or a pair that lies in a doubtful patch."""
        return "*" * any(set(patch_members(name)) <= set(patch_members(patch)) for patch in self.analysis.doubtful)

    def _frequency_unit(self, estimates: Sequence[Estimate]) -> Unit:
        return frequency_unit(self.analysis.time_unit, finite_sizes(np.array([each.value for each in estimates])).max())


def _shortest_first(lifetimes: Quantity) -> list[str]:
    """Sort by lifetime. One that is only bounded counts as its bound, and one that is unknown comes last."""
    sizes = {name: float(np.fmin(each.value, each.high)) for name, each in lifetimes.estimates.items()}
    return sorted(sizes, key=lambda name: (np.isnan(sizes[name]), sizes[name]))
