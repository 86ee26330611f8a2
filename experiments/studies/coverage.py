"""How often 95% intervals hold the truth, at the grid's centres: on average, and in brackets the worst single one.

The paper's are ± 2 errors from six samples.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

import qlt
from experiments.studies.models import (
    GOOD_SPAM,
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
from qlt.estimators.maps.series import fit_series
from qlt.estimators.spam.fit import calibrate
from qlt.inference.generator_stage import reconstruct_generator
from qlt.sources.flaws import Flaws
from qlt.sources.lindbladian import LindbladianSimulator

SAMPLES = 100
FIRST_SEED = 40_000
"""The intervals were tuned on seeds below this."""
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


def term_hits(scenario: Scenario, seed: int) -> Array:
    """Of h and of the rates, for ``joint`` and then for ``local``, (4, times, terms)."""
    acquisition = scenario.acquire(seed)
    counts, at = acquisition.counts, np.array(acquisition.centres or acquisition.counts.times)
    calibration, truth = calibrate(counts, seed=seed), canonical_form(true_generators(acquisition, at))
    maps, series, hits = qlt.fit_maps(counts, calibration.spam), fit_series(counts, calibration, None, seed), []
    for estimator in (qlt.Joint(), qlt.Local()):
        terms = reconstruct_generator(series, maps, at, estimator, SAMPLES, seed).terms
        hits += [holds(terms.hamiltonian, truth.hamiltonian), holds(terms.rates, truth.rates)]
    return np.array(hits)


def term_coverage(scenario: Scenario, seed: int) -> list[float]:
    return np.nanmean(term_hits(scenario, seed), axis=(1, 2)).tolist()


def mean_and_worst(hits: Array) -> str:
    """Of (trials, times, terms). The worst is among the single intervals that at least half of the trials give."""
    given = np.count_nonzero(~np.isnan(hits), axis=0)
    often = given >= len(hits) / 2
    return f"{np.nanmean(hits):.0%} ({np.min(np.nansum(hits, axis=0)[often] / given[often]):.0%})"


def paper_coverage(scenario: Scenario, seed: int) -> list[float]:
    acquisition = scenario.acquire(seed)
    stages = paper_stages(acquisition, 6, seed)
    truth = canonical_form(true_generators(acquisition, stages.times))
    pairs = (stages.terms.hamiltonian, truth.hamiltonian), (stages.terms.rates, truth.rates)
    return [covered(Estimate(e.value, e.std, e.value - 2 * e.std, e.value + 2 * e.std), exact) for e, exact in pairs]


def main(arguments: Sequence[str] | None = None) -> None:
    study = Study("coverage", __doc__, 200, arguments, FIRST_SEED)

    def row(scenario: Scenario) -> list[str]:
        direct = map(mean_and_worst, np.swapaxes(study.repeat(term_hits, scenario), 0, 1))
        paper = np.mean(study.repeat(paper_coverage, scenario, paper=True) or [[np.nan] * 2], axis=0)
        return [*direct, *("" if np.isnan(share) else f"{share:.0%}" for share in paper)]

    columns = [f"`{name}` {term}" for name in ("joint", "local", "paper") for term in ("h", "rates")]
    study.tabulate(scenarios(), columns, row)


if __name__ == "__main__":
    main()
