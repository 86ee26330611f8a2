"""The device model as predictions need it: with what it leaves open, what it leaves out, and its errors."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qlt.algebra.lindblad import build_generator
from qlt.algebra.pauli import pauli_index, pauli_supports, qubits_of
from qlt.arrays import Array
from qlt.counts.table import GATES
from qlt.device.findings.readiness import number_names
from qlt.device.model.terms import USUAL_KINDS
from qlt.device.results import FittedTerm, MarkovianFit
from qlt.errors import QltError, require_number
from qlt.estimates import NORMAL_95, POOR_FIT, Estimate
from qlt.inference.findings import Analysis
from qlt.wording import listed


@dataclass(frozen=True)
class Learned:
    fit: MarkovianFit
    time_unit: str | None
    caveats: tuple[str, ...]
    """What the device does that a constant generator leaves out."""

    @classmethod
    def of(cls, result: Analysis | MarkovianFit) -> "Learned":
        if isinstance(result, MarkovianFit):
            return cls(result, result.time_unit, (*_memory(_remembers(result)), *result.warnings))
        if (fit := result.markovian_fit) is None:
            raise QltError("this analysis has no device model, and its warnings say why")
        memory = result.verdict.result == "non_markovian" or _remembers(fit)
        return cls(fit, result.time_unit, (*_memory(memory), *_unsteadiness(fit, result.drift.result == "detected")))

    @property
    def qubits(self) -> int:
        return qubits_of(self.fit.generator)

    def open_numbers(self) -> dict[str, list[str]]:
        """The names of what the counts leave open, by kind. ``generator`` holds arbitrary values in their place."""
        fit, names = self.fit, number_names(self.qubits)
        numbers = {"relaxation": fit.t1, "decoherence": fit.t2, "detunings": fit.detunings, "couplings": fit.couplings}
        found = {kind: [names[kind][i] for i in np.flatnonzero(np.isnan(each.value))] for kind, each in numbers.items()}
        further = [term for term in fit.terms if not is_usual(term)]
        found["further"] = [f"the term {term.name}" for term in further if np.isnan(term.estimate.value)]
        return {kind: each for kind, each in found.items() if each}

    def determined_generator(self) -> Array:
        names = [name for each in self.open_numbers().values() for name in each]
        names = names or [f"the term {term.name}" for term in self.fit.terms if np.isnan(term.estimate.value)]
        if names:
            raise QltError(f"there is no model to export, since the counts leave open {listed(names)}")
        return self.fit.generator

    def errors(self) -> Array | None:
        """Independent errors of the generator, (m, d², d²), or None if the fit has none."""
        errors = self.fit.generator_errors
        errors = _errors_from_intervals(self.fit) if errors is None else errors
        return errors if np.isfinite(errors).all() else None


def is_usual(term: FittedTerm) -> bool:
    """It is one of those that T1, T2, the detunings and the ZZ couplings describe."""
    return term.kind in USUAL_KINDS or (term.kind == "coupling" and term.operator.replace("I", "") == "ZZ")


def require_duration(duration: float, time_unit: str | None) -> None:
    require_number("duration, in the time unit of the counts,", duration, 0)
    if time_unit == GATES and duration != round(duration):
        raise QltError(f"duration counts the repetitions of the gate, and must be a whole number; got {duration!r}")


def _remembers(fit: MarkovianFit) -> bool:
    """A fit that a release stored shows its hidden system by ``joint_generator`` alone."""
    return bool(fit.spectra or fit.hidden_systems) or fit.joint_generator is not None


def _memory(found: bool) -> Iterator[str]:
    if found:
        yield "The device has memory, which this model leaves out: long waits and echoes can differ from it."


def _unsteadiness(fit: MarkovianFit, drift: bool) -> Iterator[str]:
    if drift:
        yield "The device drifts from job to job, which this model leaves out: it describes the average."
    elif fit.wander and any((each.low > 0).any() for each in vars(fit.wander).values()):
        yield "The device wanders from wait to wait, which this model leaves out: it describes the average."
    if fit.p_value < POOR_FIT:
        yield "This model fits the counts poorly, so what follows from it is rough."
    if fit.rivals:
        yield "The counts also allow an alias of this model's frequencies, which differs between the measured waits."


def _errors_from_intervals(fit: MarkovianFit) -> Array:
    """For a run stored without a covariance: each h_P, 1/T1, 1/T2 and the joint decay, taken as independent."""
    qubits, size = qubits_of(fit.generator), len(fit.generator) - 1
    diagonals = np.zeros((2 * qubits + 1, size + 1))
    for qubit, (relaxation, decoherence) in enumerate(zip(_rate_error(fit.t1), _rate_error(fit.t2), strict=True)):
        x, y, z = (pauli_index(qubits, {qubit: letter}) for letter in "XYZ")
        diagonals[2 * qubit, [x, y, z]] = relaxation * np.array([1, 1, -1]) * 2**qubits / 4
        diagonals[2 * qubit + 1, z] = decoherence * 2**qubits / 2
    joint = np.bitwise_count(pauli_supports(qubits)) > 1
    diagonals[-1, joint] = np.sqrt(np.mean(fit.rates.std**2) / max(joint.sum(), 1))
    dissipators = build_generator(np.zeros((len(diagonals), size)), diagonals[:, 1:, None] * np.eye(size))
    return np.concatenate([build_generator(np.diag(fit.hamiltonian.std)), dissipators])


def _rate_error(lifetime: Estimate) -> Array:
    with np.errstate(divide="ignore"):
        return abs(1 / lifetime.low - 1 / lifetime.value) / NORMAL_95
