"""How often 95% intervals hold the truth at the grid's centres, and how wide they are.

A cell gives the average coverage, in brackets that of the worst single interval, the mean half-width over the RMS
error, and the coverage of the worst term over all times. "False" is how often the lowest rate's interval lies below
zero where no true rate does, at the worst time, and "shown" how often it does where the true rate is below −0.3. The
paper's intervals are ± 2 errors from six samples.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

import qlt
from experiments.studies.models import (
    GOOD_SPAM,
    PAPER_SPAM,
    RandomLindbladian,
    Scenario,
    Spectator,
    benchmark,
    explicit,
    paper_stages,
    transmons,
    true_generators,
)
from experiments.studies.runner import Study
from qlt.algebra.lindblad import canonical_form
from qlt.arrays import Array
from qlt.estimates import Estimate
from qlt.estimators.generator.protocol import Estimator
from qlt.estimators.maps.series import fit_series
from qlt.estimators.spam.fit import calibrate
from qlt.inference.generator_stage import reconstruct_generator
from qlt.sources.flaws import Flaws
from qlt.sources.lindbladian import LindbladianSimulator

SAMPLES = 100
FIRST_SEED = 70_000
"""The intervals were designed on seeds below this."""
CLEARLY_NEGATIVE = -0.3
ESTIMATORS = qlt.Joint(), qlt.Local()
PULSES = Flaws(pulse_angle=0.02, pulse_lean=0.02)


def weakly_changing() -> Scenario:
    """Most elements change by about their noise, where smoothing errs most for its error bars."""
    jump = {"operator": "-", "rate": "0.15 * t"}
    driven = LindbladianSimulator(1, 0.01, 0.08, hamiltonian={"X": 0.9, "Z": 0.2}, jumps=[jump])
    return Scenario(driven, explicit(np.linspace(0.25, 2, 8)), 4000, "z")


def scenarios() -> dict[str, Scenario]:
    return {
        "one transmon": Scenario(transmons(1)),
        "one transmon, pulses 2% off": Scenario(replace(transmons(1), flaws=PULSES)),
        "one driven qubit, growing loss": weakly_changing(),
        "transmons": Scenario(transmons()),
        "transmons, pulses 2% off": Scenario(replace(transmons(), flaws=PULSES)),
        "transmons, Z calibration": Scenario(transmons(), calibration="z"),
        "transmons, 10⁵ shots": Scenario(transmons(), shots=100_000),
        "transmons, rates ∝ sin² t": Scenario(transmons(decay="6 * sin(1.5 * t)**2")),
        "unitary, one qubit, perfect SPAM": Scenario(RandomLindbladian(1, 0, 0)),
        "unitary, the paper's SPAM, 10⁵ shots": Scenario(RandomLindbladian(2, **PAPER_SPAM), shots=100_000),
        "spectator": Scenario(Spectator(2, **GOOD_SPAM)),
        "the paper's model, 10⁴ shots": benchmark(),
        "the paper's model, 10⁵ shots": benchmark(100_000),
    }


def holds(estimate: Estimate, truth: Array) -> Array:
    """1 or 0 for each interval, and NaN where the generator is undetermined."""
    return np.where(
        np.isnan(estimate.value), np.nan, (estimate.low <= truth + 1e-12) & (truth - 1e-12 <= estimate.high)
    )


def covered(estimate: Estimate, truth: Array) -> float:
    return float(np.nanmean(holds(estimate, truth)))


@dataclass(frozen=True)
class Outcome:
    """The intervals of one kind of term, each array (trials, times, terms)."""

    estimate: Estimate
    truth: Array
    flagged: Array

    @classmethod
    def joined(cls, outcomes: Sequence["Outcome"]) -> "Outcome":
        arrays = [(*vars(each.estimate).values(), each.truth, each.flagged) for each in outcomes]
        *estimate, truth, flagged = np.concatenate(arrays, axis=1)
        return cls(Estimate(*estimate), truth, flagged > 0)

    @property
    def hits(self) -> Array:
        return holds(self.estimate, self.truth)

    @property
    def width(self) -> float:
        """The mean half-width over the RMS error."""
        half, error = (self.estimate.high - self.estimate.low) / 2, self.estimate.value - self.truth
        return float(np.nanmean(half) / np.sqrt(np.nanmean(error**2)))

    def __str__(self) -> str:
        worst_term = np.nanmean(self.hits, axis=(0, 1)).min()
        return f"{np.nanmean(self.hits):.0%} ({worst(self.hits):.0%}), {self.width:.1f}, {worst_term:.0%}"


def term_outcomes(scenario: Scenario, seed: int, estimators: Sequence[Estimator] = ESTIMATORS) -> list[Outcome]:
    """Of h and of the rates, for each estimator in turn."""
    acquisition = scenario.acquire(seed)
    counts, at = acquisition.counts, np.array(acquisition.centres or acquisition.counts.times)
    calibration, truth = calibrate(counts, seed=seed), canonical_form(true_generators(acquisition, at))
    series, outcomes = fit_series(counts, calibration, None, seed), []
    for estimator in estimators:
        terms = reconstruct_generator(series, None, at, estimator, SAMPLES, seed).terms
        outcomes += [
            Outcome(terms.hamiltonian[None], truth.hamiltonian[None], np.array([terms.hamiltonian_too_fast])),
            Outcome(terms.rates[None], truth.rates[None], np.array([terms.rate_too_fast])),
        ]
    return outcomes


def over_trials(trials: Sequence[Sequence[Outcome]]) -> list[Outcome]:
    return [Outcome.joined(each) for each in zip(*trials, strict=True)]


def term_coverage(scenario: Scenario, seed: int) -> list[float]:
    return [float(np.nanmean(outcome.hits)) for outcome in term_outcomes(scenario, seed)]


def worst(hits: Array) -> float:
    """Of (trials, times, terms), among the single intervals that at least half of the trials give."""
    given = np.count_nonzero(~np.isnan(hits), axis=0)
    often = given >= len(hits) / 2
    return float(np.min(np.nansum(hits, axis=0)[often] / given[often]))


def negative_findings(rates: Outcome) -> list[str]:
    """How often the lowest rate is falsely shown to be negative, and how often a clearly negative one is shown."""
    negative, truth = rates.estimate.high[..., -1] < 0, rates.truth[..., -1]
    false, clear = negative & (truth > -1e-9), (truth < CLEARLY_NEGATIVE) & ~np.isnan(rates.estimate.value[..., -1])
    return [f"{false.mean(axis=0).max():.0%}", f"{negative[clear].mean():.0%}" if clear.any() else ""]


def paper_coverage(scenario: Scenario, seed: int) -> list[float]:
    acquisition = scenario.acquire(seed)
    stages = paper_stages(acquisition, 6, seed)
    truth = canonical_form(true_generators(acquisition, stages.times))
    pairs = (stages.terms.hamiltonian, truth.hamiltonian), (stages.terms.rates, truth.rates)
    return [covered(Estimate(e.value, e.std, e.value - 2 * e.std, e.value + 2 * e.std), exact) for e, exact in pairs]


def main(arguments: Sequence[str] | None = None) -> None:
    study = Study("coverage", __doc__, 200, arguments, FIRST_SEED)

    def row(scenario: Scenario) -> list[str]:
        outcomes = over_trials(study.repeat(term_outcomes, scenario))
        paper = np.mean(study.repeat(paper_coverage, scenario, paper=True) or [[np.nan] * 2], axis=0)
        cells = [*map(str, outcomes), *("" if np.isnan(share) else f"{share:.0%}" for share in paper)]
        return [*cells, *negative_findings(outcomes[1]), *negative_findings(outcomes[3])]

    columns = [f"`{name}` {term}" for name in ("joint", "local", "paper") for term in ("h", "rates")]
    columns += [f"`{name}` {finding}" for name in ("joint", "local") for finding in ("false", "shown")]
    study.tabulate(scenarios(), columns, row)


if __name__ == "__main__":
    main()
