"""How often 95% intervals hold the truth, at the grid's centres. The paper's are ± 2 errors from six samples."""

from collections.abc import Sequence

import numpy as np

import qlt
from experiments.studies.models import (
    GOOD_SPAM,
    Scenario,
    Spectator,
    benchmark,
    paper_stages,
    transmons,
    true_generators,
)
from experiments.studies.runner import Study
from qlt.algebra.lindblad import canonical_form
from qlt.arrays import Array
from qlt.estimators.maps.series import fit_series
from qlt.estimators.spam.fit import calibrate
from qlt.inference.generator_stage import reconstruct_generator
from qlt.inference.results import Estimate

SAMPLES = 100


def scenarios() -> dict[str, Scenario]:
    return {
        "one transmon": Scenario(transmons(1)),
        "transmons": Scenario(transmons()),
        "transmons, Z calibration": Scenario(transmons(), calibration="z"),
        "transmons, 10⁵ shots": Scenario(transmons(), shots=100_000),
        "transmons, rates ∝ sin² t": Scenario(transmons(decay="6 * sin(1.5 * t)**2")),
        "spectator": Scenario(Spectator(2, **GOOD_SPAM)),
        "the paper's model, 10⁴ shots": benchmark(),
        "the paper's model, 10⁵ shots": benchmark(100_000),
    }


def covered(estimate: Estimate, truth: Array) -> float:
    return float(
        np.mean(((estimate.low <= truth + 1e-12) & (truth - 1e-12 <= estimate.high))[~np.isnan(estimate.value)])
    )


def term_coverage(scenario: Scenario, seed: int) -> list[float]:
    """Of h and of the rates, for ``joint`` and then for ``local``."""
    acquisition = scenario.acquire(seed)
    counts, at = acquisition.counts, np.array(acquisition.centres or acquisition.counts.times)
    generators, calibration = true_generators(acquisition, at), calibrate(counts, seed=seed)
    maps, series = qlt.fit_maps(counts, calibration.spam), fit_series(counts, calibration, None, seed)
    truth, shares = canonical_form(generators), []
    for estimator in (qlt.Joint(), qlt.Local()):
        terms = reconstruct_generator(series, maps, at, estimator, SAMPLES, seed).terms
        shares += [covered(terms.hamiltonian, truth.hamiltonian), covered(terms.rates, truth.rates)]
    return shares


def paper_coverage(scenario: Scenario, seed: int) -> list[float]:
    acquisition = scenario.acquire(seed)
    stages = paper_stages(acquisition, 6, seed)
    truth = canonical_form(true_generators(acquisition, stages.times))
    pairs = (stages.terms.hamiltonian, truth.hamiltonian), (stages.terms.rates, truth.rates)
    return [covered(Estimate(e.value, e.std, e.value - 2 * e.std, e.value + 2 * e.std), exact) for e, exact in pairs]


def main(arguments: Sequence[str] | None = None) -> None:
    study = Study("coverage", __doc__, 40, arguments)

    def row(scenario: Scenario) -> list[str]:
        direct = np.mean(study.repeat(term_coverage, scenario), axis=0)
        paper = np.mean(study.repeat(paper_coverage, scenario, paper=True) or [[np.nan] * 2], axis=0)
        return ["" if np.isnan(share) else f"{share:.0%}" for share in (*direct, *paper)]

    columns = [f"`{name}` {term}" for name in ("joint", "local", "paper") for term in ("h", "rates")]
    study.tabulate(scenarios(), columns, row)


if __name__ == "__main__":
    main()
