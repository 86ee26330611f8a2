"""The device model as predictions need it: with its draws, what it leaves open, and what it leaves out."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from qlt.algebra.pauli import qubits_of
from qlt.arrays import Array
from qlt.counts.sequences import FREE, PulseSequence
from qlt.counts.table import GATES
from qlt.device.findings.draws import BLOCK
from qlt.device.findings.readiness import number_names
from qlt.device.model.apparatus import Apparatus
from qlt.device.model.dynamics import Dynamics
from qlt.device.model.ensemble import Ensemble
from qlt.device.model.terms import LEAKAGE_KINDS, USUAL_KINDS
from qlt.device.results import FittedTerm, MarkovianFit
from qlt.errors import QltError, require_number
from qlt.estimates import POOR_FIT
from qlt.inference.findings import Analysis
from qlt.notices import Notice
from qlt.predictions.older import rebuilt
from qlt.predictions.physical import equally_fast, physical
from qlt.predictions.trains import fits, overlap
from qlt.wording import listed

_FAR = 3.0
"""From this multiple of the longest wait, decays of other shapes that agree on the data differ by a factor of two."""
_UNFIT = 0.04
"""An error of the probabilities from which a model describes nothing. Restless real qubits stay below 0.03."""
_UNFIT_TREND = 0.01
"""The same for a smooth change, which no average removes. It exceeds the shot noise of a usual experiment."""
_UNFIT_DRIVE = 3.0
"""χ² over its mean. An idle qubit that misses by this much wanders about its model, but a drive is changing in time."""
_CANCELLED = 1e-9
NO_CONSTANT_MODEL = "no constant model fits these counts, as when a drive or a rate changes during the wait"


@dataclass(frozen=True)
class Learned:
    fit: MarkovianFit
    time_unit: str | None
    caveats: tuple[str, ...]
    """What the device does that its model leaves out."""
    analysis: Analysis | None = None

    @classmethod
    def of(cls, result: Analysis | MarkovianFit) -> "Learned":
        if isinstance(result, MarkovianFit):
            return cls(result, result.time_unit, result.warnings)
        if (fit := result.markovian_fit) is None:
            raise QltError("this analysis has no device model, and its warnings say why")
        return cls(fit, result.time_unit, tuple(_caveats(fit, result)), result)

    @property
    def qubits(self) -> int:
        return qubits_of(self.fit.generator)

    @property
    def qubit_terms(self) -> list[FittedTerm]:
        """Return the terms without those of level 2, which may stay open where hardly anything reaches it."""
        return [term for term in self.fit.terms if term.kind not in LEAKAGE_KINDS]

    @property
    def remembers(self) -> bool:
        return remembers(self.fit)

    @property
    def echoed(self) -> Array:
        """Tell whether the counts hold each qubit's coherence under pulses."""
        return np.zeros(self.qubits, dtype=bool) if self.fit.echoed is None else self.fit.echoed

    @property
    def discrepancy(self) -> float:
        return self.fit.posterior.discrepancy if self.fit.posterior else 0.0

    @property
    def unfit(self) -> bool:
        """Tell whether the model misses the counts so far that nothing follows from it."""
        fit = self.fit
        driven = self.time_unit != GATES and (fit.rotation is not None or fit.general)
        if fit.posterior and fit.posterior.trend > _UNFIT_TREND and self.time_unit != GATES:
            return True
        return self.discrepancy > _UNFIT or (driven and fit.p_value < POOR_FIT and fit.chi2 > _UNFIT_DRIVE * fit.dof)

    def draws(self, most: int) -> Ensemble[Apparatus]:
        """Return the draws as they were fitted, the best first."""
        if self.fit.posterior:
            draws = self.fit.posterior.ensemble(most)
        else:
            draws = rebuilt(self.fit, self.analysis.spam if self.analysis else None).first(1 + most)
        if self.fit.rotation is None:
            return draws
        return draws.changed({"dynamics.generator": equally_fast(draws.part("dynamics")).arrays["generator"]})

    @cached_property
    def waits(self) -> Ensemble[Dynamics]:
        """Return draws of the wait alone, as a physical device."""
        return physical(self.draws(BLOCK).part("dynamics"), self.fit.generator)

    def sequence(self, label: str, duration: float) -> PulseSequence:
        """Parse a sequence, and check it against this device and this wait."""
        sequence, length = PulseSequence.parse(label, self.qubits), self.waits.template.pulse_length
        if self.time_unit == GATES and not sequence.free:
            raise QltError(f"these counts repeat a gate, and say nothing about a wait with the pulses {label[:60]!r}")
        require_room(sequence, duration, length)
        return sequence

    @property
    def last_wait(self) -> float:
        """Return the longest wait that was measured, or 0 if that is not known."""
        waits = [sweep.last_wait for sweep in self.fit.posterior.sweeps.values()] if self.fit.posterior else []
        if self.analysis:
            waits += np.concatenate([self.analysis.maps.times, *self.analysis.pulsed_times.values()]).tolist()
        return max(waits, default=0.0)

    def discrepancy_after(self, duration: float) -> float:
        """Return the model's discrepancy after a wait.

        That of the whole data builds up over the first half of the waits.
        """
        return self.discrepancy and self.discrepancy * min(2 * duration / self.last_wait, 1)

    def reach(self, duration: float) -> Iterator[str]:
        """Warn of a wait that lies far beyond the data."""
        if 0 < _FAR * self.last_wait < duration:
            yield (
                Notice(
                    "extrapolation",
                    f"A wait of {duration:g} lies far beyond the longest that was measured, {self.last_wait:g}"
                    f" {self.time_unit or 'time units'}. Noise too slow to show there is not in this result.",
                )
            )

    def leakage_left_out(self, how: str = "is left out") -> Iterator[str]:
        """Warn of the leakage that an export with only two levels leaves out."""
        if self.fit.leakage and self.fit.third_level and self.fit.third_level.channels:
            yield Notice(
                "not_modelled",
                f"This export has two levels a qubit, so the leakage of {self.fit.leakage.value:.2%} {how}.",
            )

    def unechoed(self, sequence: PulseSequence) -> list[int]:
        """Return the qubits that get pulses, of which the counts cannot tell what they undo."""
        return [qubit for qubit, train in enumerate(sequence.trains) if train and not self.echoed[qubit]]

    def missing_echo(self, qubits: list[int]) -> Iterator[str]:
        """Name the sweep that would close a range."""
        if qubits:
            limit = np.fmax.reduce(2 * self.fit.t1.value[qubits])
            until = f"{float(f'{limit:.2g}'):g} {self.time_unit or 'time units'}" if np.isfinite(limit) else "twice T1"
            yield (
                Notice(
                    "no_echo",
                    f"The counts hold no pulses on qubit {listed([str(qubit + 1) for qubit in qubits])}, so what pulses"
                    " leave is a range, down to the limit that T1 sets. An echo sweep would settle it: prepare X+ and"
                    f" measure X, with waits up to {until}, or use planner.goal=spectrum.",
                )
            )

    def unidentifiable(self, sequence: PulseSequence | None = None) -> dict[str, list[str]]:
        """Return the names of what the counts leave open, by kind, but for what the pulses of ``sequence`` cancel."""
        fit, names = self.fit, number_names(self.qubits)
        trains = (sequence or PulseSequence.parse(FREE, self.qubits)).trains
        pulsed = np.array([bool(train) for train in trains]) & self.echoed
        balanced = np.array([abs(overlap(train, ())) < _CANCELLED for train in trains])
        staggered = np.array([abs(overlap(*pair)) < _CANCELLED for pair in combinations(trains, 2)], dtype=bool)
        unknown = {
            "relaxation": np.isnan(fit.t1.value),
            "decoherence": np.isnan(fit.t2.value) & ~(pulsed & np.isfinite((fit.t2_echo or fit.t2).value)),
            "detunings": np.isnan(fit.detunings.value) & ~balanced,
            "couplings": np.isnan(fit.couplings.value) & ~staggered,
        }
        found = {kind: [names[kind][i] for i in np.flatnonzero(each)] for kind, each in unknown.items()}
        further = [term for term in self.qubit_terms if not is_usual(term)]
        found["further"] = [f"the term {term.name}" for term in further if np.isnan(term.estimate.value)]
        return {kind: each for kind, each in found.items() if each}

    def require_determined(self, sequence: PulseSequence | None = None, purpose: str = "export") -> None:
        if self.unfit:
            raise QltError(f"there is no model to {purpose}, since {NO_CONSTANT_MODEL}")
        names = [name for each in self.unidentifiable(sequence).values() for name in each]
        if not names and (sequence is None or sequence.free):
            names = [f"the term {term.name}" for term in self.qubit_terms if np.isnan(term.estimate.value)]
        if names:
            raise QltError(f"there is no model to {purpose}, since the counts leave open {listed(names)}")

    def determined_generator(self) -> Array:
        self.require_determined()
        return self.fit.generator


def is_usual(term: FittedTerm) -> bool:
    """Tell whether a term is one of those that T1, T2, the detunings and the ZZ couplings describe."""
    return term.kind in USUAL_KINDS or (term.kind == "coupling" and term.operator.replace("I", "") == "ZZ")


def require_duration(duration: float, time_unit: str | None, name: str = "duration") -> None:
    require_number(f"{name}, in the time unit of the counts,", duration, 0)
    if time_unit == GATES and duration != round(duration):
        raise QltError(f"{name} counts the repetitions of the gate, and must be a whole number; got {duration!r}")


def require_room(sequence: PulseSequence, duration: float, pulse_length: float) -> None:
    if not all(fits(train, duration, pulse_length) for train in sequence.trains):
        raise QltError(
            f"the pulses of {sequence.label[:60]!r}, each {pulse_length:g} long, do not fit into a wait of {duration:g}"
        )


def remembers(fit: MarkovianFit) -> bool:
    """A fit that a release stored shows its hidden system by ``joint_generator`` alone."""
    return bool(fit.spectra or fit.hidden_systems) or fit.joint_generator is not None


def _caveats(fit: MarkovianFit, analysis: Analysis) -> Iterator[str]:
    if analysis.verdict.result == "non_markovian" and not remembers(fit):
        yield Notice(
            "unexplained_memory", "The device has memory whose cause was not found, so this model leaves it out."
        )
    if analysis.drift.result == "detected":
        yield Notice(
            "drift", "The device drifts from job to job, which this model leaves out: it describes the average."
        )
    elif fit.wander and any((each.low > 0).any() for each in vars(fit.wander).values()):
        yield Notice(
            "fluctuation",
            "The device wanders from wait to wait, which this model leaves out: it describes the average.",
        )
    if fit.p_value < POOR_FIT:
        yield Notice("poor_fit", "This model fits the counts poorly, so what follows from it is rough.")
    if fit.rivals:
        yield Notice(
            "alias",
            "The counts also allow an alias of this model's frequencies, which differs between the measured waits.",
        )
    if qubits := [str(qubit + 1) for qubit in np.flatnonzero(fit.t2.value > 2 * fit.t1.value)]:
        yield (
            Notice(
                "t2_above_limit",
                f"T2 of qubit {listed(qubits)} exceeds twice its T1, which no qubit can have at once. Budgets and"
                " exports keep T1, and take T2 as twice that.",
            )
        )
