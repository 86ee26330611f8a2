"""Dynamics cut into the pieces that a budget names. Every array has a first axis over draws.

A further kind of error needs a place in ``REMEDIES``, and a function in ``cut`` that yields its pieces.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from qlt.algebra.lindblad import build_generator, split_generator
from qlt.algebra.pauli import pauli_index, pauli_labels, qubits_of
from qlt.arrays import Array
from qlt.device.model.dynamics import Dynamics
from qlt.device.model.ensemble import Ensemble
from qlt.device.model.environment import COUPLING, POLARIZATION
from qlt.predictions.physical import TLS, VARIANCES
from qlt.predictions.spins import hosts, mean_field, placed, traced, z_coefficient, z_term

RECALIBRATION, ECHO, STAGGERED_ECHO = "recalibration", "echo", "staggered echo"
REMEDIES = {
    "relaxation": (),
    "dephasing": (),
    "leakage": (),
    "rest": (),
    "transverse coupling": (),
    "pulse errors": (),
    "defect": (),
    "slow noise": (ECHO, STAGGERED_ECHO),
    "hidden system": (ECHO, STAGGERED_ECHO),
    "ZZ coupling": (STAGGERED_ECHO,),
    "drive": (RECALIBRATION,),
    "detuning": (RECALIBRATION, ECHO, STAGGERED_ECHO),
    "tilt": (RECALIBRATION,),
    "over-rotation": (RECALIBRATION,),
}
"""The kinds of piece, from the hardest to remove to the easiest, with what removes each, or most of it."""
_ONLY_IF_PRESENT = {"transverse coupling", "drive", "pulse errors", "slow noise"}
_ROUNDING = 1e-6
"""Relative to how far the draws' generators differ, since they are stored in single precision."""
_FADED = 0.1
"""A coherence below this, as at the node of a beat, has no phase worth a recalibration."""
_Term = tuple[str, tuple[int, ...], Array]
"""A piece's kind, its qubits and its generators."""


@dataclass(frozen=True)
class Piece:
    kind: str
    qubits: tuple[int, ...]
    """The qubits count from 0, and are empty for a piece of all qubits."""
    changes: Mapping[str, Array]
    """The piece adds these to some of the ensemble's arrays."""
    detail: str = ""

    @property
    def name(self) -> str:
        kind = "hidden system" if self.kind == "defect" else self.kind
        numbers = " and ".join(str(qubit + 1) for qubit in self.qubits)
        return (f"{kind} of qubit{'s' * (len(self.qubits) > 1)} {numbers}" if numbers else kind) + self.detail

    @property
    def absent(self) -> bool:
        return not any(each.any() for each in self.changes.values())


def cut(draws: Ensemble[Dynamics], intended: Array, duration: float, pulsed: bool) -> list[Piece]:
    """Return pieces that add up to the draws less the ``intended`` Hamiltonian, in the order of ``REMEDIES``."""
    hidden = [_recalibrated(each, draws, duration) for each in (*_dispersive_systems(draws), *_defects(draws))]
    generators = draws.arrays["generator"] - sum(each.changes["generator"] for each in hidden)
    pieces = [*_markovian(generators, intended), *_slow_noise(draws), *hidden, *_pulse_errors(draws, pulsed)]
    pieces += [Piece("leakage", (), {"leakage": draws.arrays["leakage"]})] * bool(draws.template.leakage.size)
    pieces = [each for each in pieces if not (each.kind in _ONLY_IF_PRESENT and each.absent)]
    return sorted(_named_apart(pieces), key=lambda each: list(REMEDIES).index(each.kind))


def _named_apart(pieces: list[Piece]) -> Iterator[Piece]:
    names = [each.name for each in pieces]
    for index, (piece, name) in enumerate(zip(pieces, names, strict=True)):
        number = f" ({names[: index + 1].count(name)})" if names.count(name) > 1 else ""
        yield replace(piece, detail=piece.detail + number)


def _slow_noise(draws: Ensemble[Dynamics]) -> Iterator[Piece]:
    variances = draws.arrays[VARIANCES]
    for qubit, own in enumerate(np.eye(variances.shape[1])):
        yield Piece("slow noise", (qubit,), {VARIANCES: variances * own[:, None]})


def _pulse_errors(draws: Ensemble[Dynamics], pulsed: bool) -> Iterator[Piece]:
    errors = draws.arrays["pi_pulses"]
    for qubit, own in enumerate(np.eye(errors.shape[1]) * pulsed):
        yield Piece("pulse errors", (qubit,), {"pi_pulses": errors * own[:, None]})


def _dispersive_systems(draws: Ensemble[Dynamics]) -> Iterator[Piece]:
    """The mean shift that a polarized system gives its qubit is left to the detuning: a recalibration removes it."""
    systems, spins = draws.arrays[TLS], qubits_of(draws.template.generator)
    for index, qubit in enumerate(draws.template.environment.tls_qubits.tolist()):
        shift = systems[:, index, COUPLING] * systems[:, index, POLARIZATION]
        own = systems * (np.arange(systems.shape[1]) == index)[:, None]
        changes = {TLS: own, "generator": -shift[:, None, None] * z_term(spins, qubit)}
        splitting = abs(systems[0, index, COUPLING]) * 2 / np.pi
        yield Piece("hidden system", (qubit,), changes, f", splitting {splitting:.3g}")


def _defects(draws: Ensemble[Dynamics]) -> Iterator[Piece]:
    """Cut out the generator's hidden spins. Only a result of an earlier release has a dispersive one among them."""
    qubits, spins = len(draws.template.pi_pulses), qubits_of(draws.template.generator)
    for defect, qubit in enumerate(hosts(draws[0])):
        joint = traced(draws.arrays["generator"], on := [qubit, qubits + defect])
        starts = draws.arrays["polarization"][:, [defect]]
        own = joint - placed(np.array([mean_field(*each) for each in zip(joint, starts, strict=True)]), [0], 2)
        changes, dispersive = {"generator": placed(own, on, spins)}, z_coefficient(joint[0], 0, 1).round(12) != 0
        yield (
            Piece("hidden system", (qubit,), changes)
            if dispersive
            else Piece("defect", (qubit,), changes, ", a defect")
        )


def _recalibrated(piece: Piece, draws: Ensemble[Dynamics], duration: float) -> Piece:
    """Take off the further phase that a piece gives in this wait, unless that is a mere change of sign in a beat."""
    only = draws.changed(dict.fromkeys(("generator", TLS, VARIANCES), np.zeros(1))).plus(piece.changes)[0]
    (cosine, _), (sine, _) = traced(only.maps([duration])[0], piece.qubits)[1:3, 1:3]
    shift = np.arctan(sine * cosine / (cosine**2 + _FADED**2)) / (2 * duration) if duration else 0.0
    generators = piece.changes["generator"] - shift * z_term(qubits_of(only.generator), *piece.qubits)
    return replace(piece, changes={**piece.changes, "generator": generators})


def _markovian(joint: Array, intended: Array) -> Iterator[Piece]:
    """Cut out the terms of the generators that leave the defects alone."""
    on, spins = range(qubits_of(intended)), qubits_of(joint)
    generators = traced(joint, on)
    terms, kossakowski = split_generator(generators)
    found = [*_decays(kossakowski), *(_gate_errors(terms, intended) if intended.any() else _idle_errors(terms))]
    rounding = 1e-12 * abs(generators).max() + _ROUNDING * abs(generators - generators[0]).max()
    found.append(("rest", (), generators - build_generator(intended) - sum(each[-1] for each in found)))
    for kind, qubits, own in found:
        yield Piece(kind, qubits, {"generator": placed(own * (abs(own).max() > rounding), on, spins)})


def _decays(kossakowski: Array) -> Iterator[_Term]:
    """Relaxation is σ⁻ and σ⁺ together, as in T1."""
    qubits, no_terms = qubits_of(kossakowski), np.zeros(kossakowski.shape[:-1])
    for qubit in range(qubits):
        x, y, z = (np.eye(4**qubits)[pauli_index(qubits, {qubit: letter}), 1:] for letter in "XYZ")
        for kind, jumps in (("relaxation", [(x + 1j * y) / 2**0.5, (x - 1j * y) / 2**0.5]), ("dephasing", [z])):
            own = [(kossakowski @ j @ j.conj()).real[:, None, None] * np.outer(j, j.conj()) for j in jumps]
            yield kind, (qubit,), build_generator(no_terms, np.sum(own, axis=0))


def _idle_errors(terms: Array) -> Iterator[_Term]:
    qubits = qubits_of(terms)
    labels = pauli_labels(qubits)[1:]
    diagonal = np.array([set(label) <= {"I", "Z"} for label in labels])
    supports = [tuple(q for q, letter in enumerate(label) if letter != "I") for label in labels]
    for width, (along_z, across) in enumerate([("detuning", "drive"), ("ZZ coupling", "transverse coupling")], 1):
        for on in combinations(range(qubits), width):
            own = terms * [support == on for support in supports]
            yield along_z, on, build_generator(own * diagonal)
            yield across, on, build_generator(own * ~diagonal)


def _gate_errors(terms: Array, intended: Array) -> Iterator[_Term]:
    sizes = np.linalg.norm(terms, axis=-1, keepdims=True)
    tilted = np.where(sizes > 0, terms * np.linalg.norm(intended) / np.where(sizes > 0, sizes, 1), intended)
    yield "tilt", (), build_generator(tilted - intended)
    yield "over-rotation", (), build_generator(terms - tilted)
