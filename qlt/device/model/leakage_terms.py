"""The terms that a third level adds to a device, and the channels through which population may reach it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qlt.algebra.lindblad import hamiltonian_matrix, split_generator
from qlt.algebra.pauli import tensor
from qlt.arrays import Array, dagger
from qlt.device.model.device import Device
from qlt.device.model.space import Space
from qlt.device.model.terms import (
    LEAKAGE,
    LEAKAGE_COUPLING,
    LEAKAGE_DEPHASING,
    LEAKAGE_DETUNING,
    SEEPAGE,
    Term,
)
from qlt.device.model.three_outcomes import CONFUSIONS

_FIRST_CONFUSION = 0.005
_MIXED = 0.9
"""An eigenstate with less than this weight on any bit string is a source of its own."""
_ISOLATED = 0.3
"""An eigenstate must lie so many radians per gate from the others. Eigenstates that lie closer are mixed by noise, and
so mean nothing."""


@dataclass(frozen=True, eq=False)
class Channel:
    """A way into level 2: from one state to another, or on one qubit whatever the other does."""

    space: Space
    name: str
    qubits: tuple[int, ...]
    jump: Array
    """The jump operator on the three levels of all qubits."""
    others: tuple[Array, ...] = ()
    """The jumps to the same target from further states, which a coherent exchange would take along."""

    @property
    def between_states(self) -> bool:
        return bool(np.isclose(np.vdot(self.jump, self.jump), 1))

    @property
    def share(self) -> float:
        """The share of the channel's source among the qubits' states."""
        return 0.5 ** len(self.qubits)

    @cached_property
    def outward(self) -> Term:
        return self._term(LEAKAGE, self.jump, False)

    @property
    def back(self) -> Term:
        return self._term(SEEPAGE, dagger(self.jump), False, "→".join(self.name.split("→")[::-1]))

    def coherent_terms(self) -> tuple[Term, ...]:
        """Return the coupling, the target's energy and its dephasing, and then the couplings of the ``others``."""
        target = self.jump @ dagger(self.jump)
        further = [phase * jump for jump in self.others for phase in (1, 1j)]
        return (
            self._term(LEAKAGE_COUPLING, self.jump + dagger(self.jump), True),
            self._term(LEAKAGE_DETUNING, target, True),
            self._term(LEAKAGE_DEPHASING, target, False),
            *(
                self._term(LEAKAGE_COUPLING, x + dagger(x), True, f"{self.name} ({k})")
                for k, x in enumerate(further, 2)
            ),
        )

    def _term(self, kind: str, operator: Array, coherent: bool, name: str = "") -> Term:
        generator = self.space.generator(operator * coherent, [] if coherent else [(1, operator)])
        return Term(kind, name or self.name, self.qubits, coherent, generator.round(14), required=True)


def with_third_level(device: Device) -> Device:
    """Return the same device, beside a level 2 that nothing reaches and from which each qubit may fall to 1."""
    space = replace(device.space, levels=3)
    terms = (replace(term, generator=space.lifted(term.generator).round(14)) for term in device.terms)
    seepage = [channel.back for channel in _on_each_qubit(space)]
    values = np.append(device.values, np.zeros(len(seepage)))
    confusion = np.full((device.qubits, len(CONFUSIONS)), _FIRST_CONFUSION)
    return replace(device, terms=(*terms, *seepage), values=values, confusion=confusion)


def channels(device: Device, gates: bool) -> Iterator[Channel]:
    """Yield each qubit's own channel, and those from |11⟩ to |02⟩ and |20⟩.

    A gate may also leak from one of its eigenstates.
    """
    space, qubits = replace(device.space, levels=3), device.qubits
    levels, everywhere = np.eye(3**qubits), tuple(range(qubits))
    targets = ("2",) if qubits == 1 else ("02", "20")
    sources = {} if qubits == 1 else {"11": levels[4]}
    mixed = _eigenstates(device) if gates else []
    sources |= {f"eigenstate {number}": state for number, state in enumerate(mixed, 1)}
    yield from _on_each_qubit(space)
    for target in targets:
        for source, state in sources.items():
            jump, *others = (
                np.outer(levels[int(target, 3)], x.conj()) for x in (state, *(y for y in mixed if y is not state))
            )
            yield Channel(space, f"{source}→{target}", everywhere, jump, tuple(others * (qubits == 1)))


def _on_each_qubit(space: Space) -> Iterator[Channel]:
    for qubit in range(space.qubits):
        jump = tensor(np.outer([0, 0, 1], [0, 1, 0]) if each == qubit else np.eye(3) for each in range(space.qubits))
        ends = ("".join(level if each == qubit else "I" for each in range(space.qubits)) for level in "12")
        yield Channel(space, "→".join(ends), (qubit,), jump)


def qubit_hamiltonian(device: Device) -> Array:
    """Return the Hamiltonian on the qubits' two levels, (d, d)."""
    own = np.flatnonzero([term.coherent and not term.hidden for term in device.terms] & (device.values != 0))
    generator = np.tensordot(device.values[own], device.space.on_qubits(device.generators(own)), axes=1)
    return hamiltonian_matrix(split_generator(generator)[0])


def _eigenstates(device: Device) -> list[Array]:
    """Return the eigenstates of a gate that are superpositions, as vectors on three levels."""
    energies, states = np.linalg.eigh(qubit_hamiltonian(device))
    gaps = abs(np.angle(np.exp(1j * (energies[:, None] - energies)))) + np.pi * np.eye(len(energies))
    chosen = (gaps.min(axis=0) > _ISOLATED) & (abs(states).max(axis=0) ** 2 < _MIXED)
    return list((tensor([np.eye(3, 2)] * device.qubits) @ states[:, chosen]).T)
