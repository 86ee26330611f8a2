"""How much each qubit's numbers differ from wait to wait, and whether that is wander at all."""

from dataclasses import dataclass

import numpy as np

from qlt.arrays import Array
from qlt.device.fitting.scatter import Size, rough_size, size_of
from qlt.device.fitting.search import Selected
from qlt.device.fitting.selection import may_wander, wander_evidence
from qlt.device.model.terms import Term
from qlt.device.results import QubitNumbers
from qlt.estimates import Estimate

_SMOOTH = 4.0
"""From these log odds on, a change is smooth in the wait: the model is wrong, and the device need not wander."""
_LEVELS = (0.5, 0.025, 0.975)


@dataclass(frozen=True)
class TermWander:
    term: Term
    size: Size
    """The size of what is independent from wait to wait."""
    smooth_chi2: float
    """The χ² that a smooth change explains, if there is one."""


@dataclass(frozen=True)
class WanderFindings:
    terms: tuple[TermWander, ...]

    @classmethod
    def of(cls, selected: Selected) -> "WanderFindings":
        fit, marginal, found = selected.fit, selected.marginal, []
        tested = np.isin(fit.device.index["wander"], marginal.parameters).any(axis=0)
        for column in np.flatnonzero(may_wander(fit) & tested & ~fit.device.under_pulses).tolist():
            information, score, typical = wander_evidence(marginal, column, fit.hypothesis)
            size, smooth = size_of(information, score, typical), 0.0
            if size.certain and not fit.data.by_job:
                times = fit.data.group_times[marginal.fit.prior.fluctuates[:, column]]
                rough, odds = rough_size(information, score, typical, times)
                if odds > _SMOOTH:
                    size, smooth = rough, marginal.score_test(marginal.wander_of(column), fit.hypothesis)[0]
            shared = 1 if fit.data.by_job else np.sqrt(len(fit.data.times) / len(np.unique(fit.data.groups)))
            size = Size(size.sizes * shared, size.chances, size.needed)
            found.append(TermWander(fit.device.terms[fit.device.wandering[column]], size, smooth))
        return cls(tuple(found))

    @property
    def smooth_chi2(self) -> float:
        return sum(each.smooth_chi2 for each in self.terms)

    def on(self, qubit: int) -> dict[str, TermWander]:
        return {each.term.kind: each for each in self.terms if each.term.qubits == (qubit,)}

    def in_lab_terms(self, t1: Estimate, t2: Estimate, detunings: Estimate) -> QubitNumbers:
        def quantiles(kind: str) -> Array:
            sizes = [self.on(qubit).get(kind) for qubit in range(len(t1.value))]
            return np.array([[each.size.quantile(level) if each else np.nan for each in sizes] for level in _LEVELS])

        relaxation = quantiles("relaxation")
        with np.errstate(invalid="ignore"):
            parts = (
                relaxation * t1.value**2,
                np.hypot(relaxation / 2, 2 * quantiles("dephasing")) * t2.value**2,
                quantiles("detuning") / np.pi + 0 * detunings.value,
            )
            return QubitNumbers(*(Estimate(value, (high - low) / 4, low, high) for value, low, high in parts))
