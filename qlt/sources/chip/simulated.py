"""A simulated chip of any size. Times are in µs and frequencies in MHz.

H = π Σ f Z + (π/2) Σ ζ ZZ over the couplers. A qubit that is not measured rests exactly in |0⟩, where it only shifts
its neighbours by ζ/2. So each patch has dynamics of its own, and no matrix of the whole chip is needed.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from itertools import combinations
from typing import Any

import numpy as np

from qlt.algebra.pauli import tensor
from qlt.arrays import Array
from qlt.counts.patches import patch_name
from qlt.device.model.dynamics import Dynamics
from qlt.device.model.terms import idle_values, usual_terms, with_defect
from qlt.errors import QltError, require_choice, require_integer, require_positive
from qlt.seeds import random_stream
from qlt.sources.base import Plan, Truth
from qlt.sources.chip.acquisition import ChipAcquisition, ChipTruth, Defect
from qlt.sources.chip.layout import Layout, Patch
from qlt.sources.modelled import ModelledWaits
from qlt.sources.simulator import sample_counts


@dataclass(frozen=True)
class SimulatedChip:
    layout: Layout
    t1: dict[int, float]
    t2: dict[int, float]
    detuning: dict[int, float]
    """This is f of H, which the neighbours shift."""
    zz: dict[Patch, float]
    """Each coupler has its ζ."""
    preparation_error: dict[int, float]
    readout_error: dict[int, float]
    defects: tuple[Defect, ...] = ()

    def __post_init__(self) -> None:
        for qubit in self.layout.qubits:
            t1, t2 = self.t1[qubit], self.t2[qubit]
            require_positive(f"t1 of qubit {qubit}", t1)
            require_positive(f"t2 of qubit {qubit}", t2)
            if t2 > 2 * t1:
                raise QltError(f"T2 cannot exceed 2 T1, but qubit {qubit} has t1 = {t1:g} and t2 = {t2:g} µs")
        hosts = [defect.qubit for defect in self.defects]
        if len(set(hosts) & set(self.layout.qubits)) < len(hosts):
            raise QltError(f"defects must be on different qubits of the chip, got {hosts}")

    def scattered(self, scatter: float, rng: np.random.Generator) -> "SimulatedChip":
        """Multiply each T1, T2, f and ζ by a log-normal factor of its own, and keep T2 within 2 T1."""
        numbers: list[dict[Any, float]] = [self.t1, self.t2, self.detuning, self.zz]
        t1, t2, detuning, zz = ({key: x * rng.lognormal(0, scatter) for key, x in each.items()} for each in numbers)
        return replace(self, t1=t1, t2={qubit: min(t2[qubit], 2 * t1[qubit]) for qubit in t2}, detuning=detuning, zz=zz)

    def coupling(self, one: int, other: int) -> float:
        return self.zz.get((min(one, other), max(one, other)), 0.0)

    def frequency(self, qubit: int, awake: Sequence[int] = ()) -> float:
        """Return the qubit's frequency with the shifts by its resting neighbours, which are those not ``awake``."""
        resting = sorted(self.layout.neighbours[qubit] - set(awake))
        return self.detuning[qubit] + sum(self.coupling(qubit, other) for other in resting) / 2

    def dynamics(self, patch: Patch) -> ModelledWaits:
        """A defect that exchanges energy starts in |0⟩, on resonance. A dispersive one is up or down by chance."""
        terms, defects = usual_terms(len(patch)), [defect for defect in self.defects if defect.qubit in patch]
        numbers = np.transpose([(self.t1[qubit], self.t2[qubit], self.frequency(qubit, patch)) for qubit in patch])
        values = idle_values(
            terms, numbers[0], numbers[1], numbers[2], [self.coupling(*pair) for pair in combinations(patch, 2)]
        )
        exchanging, dispersive = (
            [each for each in defects if each.kind == kind] for kind in ("exchange", "dispersive")
        )
        require_integer("the number of a patch's qubits and exchanging defects", len(patch) + len(exchanging), 1, 5)
        for defect in exchanging:
            terms = with_defect(terms, patch.index(defect.qubit))
            values = np.append(values, [np.pi / 2 * defect.frequency, np.pi * self.frequency(defect.qubit), 0, 0])
        model = Dynamics.idling(terms, values, np.ones(len(exchanging)))
        hosts = np.array([patch.index(each.qubit) for each in dispersive], dtype=int)
        systems = np.outer([np.pi / 2 * each.frequency for each in dispersive], [1, 0, 0, 0])
        return ModelledWaits(replace(model, environment=replace(model.environment, tls_qubits=hosts, tls=systems)))

    def spam(self, patch: Patch) -> tuple[Array, Array]:
        """Return ρ0 and the POVM."""
        rho = tensor(np.diag([1 - error, error]) for error in map(self.preparation_error.__getitem__, patch))
        confusion = tensor(np.array([[1 - e, e], [e, 1 - e]]) for e in map(self.readout_error.__getitem__, patch))
        return rho.astype(complex), np.array([np.diag(row) for row in confusion], dtype=complex)

    def truth(self, patches: Iterable[Patch], times: Array) -> ChipTruth:
        names = {qubit: patch_name([qubit]) for qubit in self.layout.qubits}
        own = {patch: Truth(*self.spam(patch), times, *self.dynamics(patch)(times)) for patch in patches}
        return ChipTruth(
            {name: self.t1[qubit] for qubit, name in names.items()},
            {name: self.t2[qubit] for qubit, name in names.items()},
            {name: self.frequency(qubit) for qubit, name in names.items()},
            {patch_name(pair): self.coupling(*pair) for patch in own for pair in combinations(patch, 2)},
            self.defects,
            {patch_name(patch): truth for patch, truth in own.items()},
        )

    def sample(self, patches: Sequence[Patch], plan: Plan) -> ChipAcquisition:
        """Draw counts straight from Born's rule, which is far quicker than building and playing the circuits."""
        plan = plan.in_unit("us")
        truth, counts = self.truth(patches, plan.grid.resolve()), {}
        for patch, (name, own) in zip(patches, truth.patches.items(), strict=True):
            shots = random_stream(plan.seed, "shots", *patch)
            counts[name] = sample_counts(own, plan, "us", shots, self.dynamics(patch) if plan.pulsed else None)
        description = f"simulated: a chip of {len(self.layout.qubits)} qubits"
        return ChipAcquisition(counts, description, True, self.layout, truth.of(counts), plan.grid.centres)


def defect_from(given: int | Mapping[str, Any] | Defect) -> Defect:
    """A bare number is the qubit of the usual defect."""
    keys = {field.name for field in fields(Defect)}
    if isinstance(given, Mapping) and not {"qubit"} <= given.keys() <= keys:
        raise QltError(f"a defect has a qubit, and may have a kind and a frequency; got {dict(given)}")
    defect = given if isinstance(given, Defect) else Defect(**given) if isinstance(given, Mapping) else Defect(given)
    require_integer("a defect's qubit", defect.qubit, 0)
    require_choice("a defect's kind", defect.kind, ("dispersive", "exchange"))
    require_positive("a defect's frequency", defect.frequency)
    return defect
