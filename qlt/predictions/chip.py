"""A chip's numbers as one model: each qubit's decays, detuning and memory, and ZZ on each measured pair."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import networkx as nx
import numpy as np

from qlt.algebra.lindblad import generator_from_operators
from qlt.algebra.operators import spelled, string_operator
from qlt.algebra.pauli import pauli_index, qubits_of
from qlt.arrays import Array
from qlt.counts.patches import patch_name, patch_qubits
from qlt.counts.settings import MAX_QUBITS
from qlt.counts.table import GATES
from qlt.device.model.dynamics import Dynamics
from qlt.device.model.ensemble import Ensemble
from qlt.errors import QltError
from qlt.inference.chip.results import ChipAnalysis
from qlt.notices import Notice
from qlt.predictions.learned import Learned, is_usual, remembers
from qlt.predictions.register import Register, single
from qlt.predictions.spins import memoryless, together, z_coefficient, z_term
from qlt.wording import some_names


@dataclass(frozen=True)
class ChipModel:
    """The chip has H = π Σ f Z + 2π Σ ζ |11⟩⟨11|, so that f is a qubit's detuning while its neighbours are in |0⟩."""

    chip: ChipAnalysis

    def __post_init__(self) -> None:
        if self.time_unit == GATES:
            raise QltError("each patch of this chip repeats a gate of its own: export one of chip.patches")

    @property
    def time_unit(self) -> str | None:
        return self.chip.time_unit

    @property
    def qubits(self) -> list[int]:
        return sorted(patch_qubits(name)[0] for name in self.chip.qubits)

    @cached_property
    def _graph(self) -> nx.Graph:
        graph = nx.Graph()
        for rank, (name, zeta) in enumerate(self.chip.couplings.items()):
            graph.add_edge(*(pair := patch_qubits(name)), coupling=(rank, pair, float(zeta.value)))
        return graph

    def couplings(self, among: Sequence[int]) -> dict[tuple[int, ...], float]:
        """Return ζ of each measured pair among these physical qubits, in the chip's order."""
        found = sorted(coupling for *_, coupling in self._graph.subgraph(among).edges(data="coupling"))
        pairs = {pair: zeta for _, pair, zeta in found}
        _require_known({f"the ZZ coupling of {patch_name(pair)}": zeta for pair, zeta in pairs.items()})
        return pairs

    def generator(self, qubits: Sequence[int]) -> Array:
        """Return the generator of these physical qubits, in order and without memory, while others rest in |0⟩."""
        _require_few(qubits)

        def on(qubit: int, letter: str) -> Array:
            return string_operator(spelled(len(qubits), {qubits.index(qubit): letter}), len(qubits))

        hamiltonian, jumps = np.zeros((2 ** len(qubits),) * 2, dtype=complex), []
        for qubit in qubits:
            detuning, rates = self._numbers(qubit)
            hamiltonian += np.pi * detuning * on(qubit, "Z")
            jumps += [(rate, on(qubit, letter)) for letter, rate in rates.items()]
        for (first, second), zeta in self.couplings(qubits).items():
            hamiltonian += 2 * np.pi * zeta * on(first, "+") @ on(first, "-") @ on(second, "+") @ on(second, "-")
        return generator_from_operators(hamiltonian, jumps)

    def register(self, qubits: Sequence[int]) -> Register:
        """Return these physical qubits with their memory, each from the patch that tells most of it."""
        places, shifts = {qubit: place for place, qubit in enumerate(qubits)}, np.zeros(len(qubits))
        sizes = {(places[a], places[b]): np.pi / 2 * zeta for (a, b), zeta in self.couplings(qubits).items()}
        for pair, size in sizes.items():
            shifts[list(pair)] += size
        return Register([self._draws(qubit, -shift) for qubit, shift in zip(qubits, shifts, strict=True)], sizes)

    def dynamics(self, qubits: Sequence[int]) -> Dynamics:
        _require_few(qubits)
        register = self.register(qubits)
        singles = [each[0] for each in register.qubits]
        if sum(qubits_of(each.generator) for each in singles) > MAX_QUBITS + 1:
            raise QltError("these qubits and their defects are too many for one matrix: choose fewer with qubits=")
        return together(singles, register.couplings)

    def _draws(self, qubit: int, shift: float) -> Ensemble[Dynamics]:
        """Without memory, the numbers are the chip's own, pooled over its patches. The detuning always is."""
        pooled = self.generator([qubit]) + shift * z_term(1, 0)
        if (home := self._home(qubit)) is None:
            return Ensemble.of(memoryless(pooled))
        draws = single(home[0].waits, home[1])
        best = draws[0]
        if not (best.environment.acts_on(0) or len(best.polarization)):
            return draws.plus({"generator": pooled - best.generator})
        change = z_coefficient(pooled, 0) - z_coefficient(best.generator, 0)
        return draws.plus({"generator": change * z_term(qubits_of(best.generator), 0)})

    def _home(self, qubit: int) -> tuple[Learned, int] | None:
        """Return the patch that tells most of the qubit's memory, and its place there."""
        names = [name for name in self.chip.qubits[patch_name([qubit])].patches if name in self.chip.patches]
        homes = [
            (Learned.of(analysis), patch_qubits(name).index(qubit))
            for name in names
            if (analysis := self.chip.patches[name]).markovian_fit
        ]
        sound = [(each, place) for each, place in homes if np.isfinite(each.fit.t2.value[place]) and not each.unfit]

        def tells(home: tuple[Learned, int]) -> tuple[bool, int]:
            found = [each.qubit for each in home[0].fit.spectra] + [each.qubit for each in home[0].fit.hidden_systems]
            return bool(home[0].echoed[home[1]]), found.count(home[1] + 1)

        return max(sound, key=tells, default=None)

    def echoed(self, qubit: int) -> bool:
        return (home := self._home(qubit)) is not None and bool(home[0].echoed[home[1]])

    def missing_echo(self, qubits: Sequence[int]) -> Iterator[str]:
        if names := [patch_name([qubit]) for qubit in qubits if not self.echoed(qubit)]:
            yield (
                Notice(
                    "no_echo",
                    f"The counts hold no pulses on {some_names(names)}, so what pulses leave is a range, down to the"
                    " limit that T1 sets. An echo sweep would settle it: add sequences=[free,echo], or use"
                    " planner.goal=spectrum.",
                )
            )

    def reach(self, qubits: Sequence[int], duration: float) -> list[str]:
        homes = filter(None, map(self._home, qubits))
        return [warning for learned, _ in homes for warning in learned.reach(duration)][:1]

    def _numbers(self, qubit: int) -> tuple[float, dict[str, float]]:
        """Return the detuning, and the rate of each jump."""
        own = self.chip.qubits[name := patch_name([qubit])]
        t1, t2, detuning = (float(each.value) for each in (own.t1, own.t2, own.detuning))
        _require_known({f"T1 of {name}": t1, f"T2 of {name}": t2, f"the detuning of {name}": detuning})
        upward = []
        for patch in own.patches:
            fit = self.chip.patches[patch].markovian_fit if patch in self.chip.patches else None
            if fit and np.isfinite(fit.t1.value[index := patch_qubits(patch).index(qubit)]):
                z = pauli_index(len(fit.t1.value), {index: "Z"})
                upward.append((-fit.generator[z, z] - fit.generator[z, 0]) / 2)
        up = float(np.clip(np.mean(upward or 0), 0, 1 / t1))
        return detuning, {"-": 1 / t1 - up, "+": up, "Z": max(1 / t2 - 0.5 / t1, 0) / 2}

    def caveats(self, qubits: Sequence[int], memory: bool = False) -> Iterator[str]:
        """Return what ``generator`` leaves out, or what the models with ``memory`` do."""
        chip, names = self.chip, [patch_name([qubit]) for qubit in qubits]
        chosen = set(qubits)
        patches = {name: each for name, each in chip.patches.items() if chosen.intersection(patch_qubits(name))}
        fits = {name: each.markovian_fit for name, each in patches.items() if each.markovian_fit}
        explained = {name for name, fit in fits.items() if remembers(fit)}
        lacking = set(chip.verdict.patches) - explained if memory else set(chip.verdict.patches) | explained
        findings = {
            "memory in": [name for name in patches if name in lacking],
            "drift in": [name for name, each in patches.items() if each.drift.result == "detected"],
            "changes from patch to patch of": [name for name in names if chip.qubits[name].disagree],
            "further terms in": [
                name for name, fit in fits.items() if fit.general or not all(map(is_usual, fit.terms))
            ],
        }
        for what, where in findings.items():
            if where:
                yield Notice("not_modelled", f"This model leaves out the {what} {some_names(where)}.")
        if len(qubits) > 1 and not chip.couplings:
            yield Notice(
                "not_modelled",
                "No pair of this chip was measured together, so this model leaves out every ZZ coupling.",
            )


def _require_few(qubits: Sequence[int]) -> None:
    if len(qubits) > MAX_QUBITS:
        raise QltError(f"one matrix holds at most {MAX_QUBITS} qubits, not {len(qubits)}: choose some with qubits=")


def _require_known(numbers: Mapping[str, float]) -> None:
    if unknown := [name for name, value in numbers.items() if np.isnan(value)]:
        raise QltError(f"there is no model to export, since the counts leave open {some_names(unknown)}")
