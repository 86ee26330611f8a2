"""The generator's mean relative Frobenius error at the grid's centres, for each estimator on the same counts."""

from collections.abc import Sequence

import numpy as np

import qlt
from experiments.studies.models import (
    GOOD_SPAM,
    RandomLindbladian,
    Scenario,
    Spectator,
    benchmark,
    eternal,
    explicit,
    paper_stages,
    transmons,
    true_generators,
)
from experiments.studies.runner import Study
from qlt.algebra.fidelity import relative_error
from qlt.estimators.maps.series import fit_series
from qlt.estimators.spam.fit import calibrate
from qlt.inference.generator_stage import reconstruct_generator

PULSING = "6 * sin(1.5 * t)**2"


def scenarios() -> dict[str, Scenario]:
    return {
        "rates (1, 1, −tanh t), 12 even times, 10⁴ shots": Scenario(
            eternal(), explicit(np.linspace(0, 1.1, 12)), 10_000
        ),
        "the paper's model, 10³ shots": benchmark(1000),
        "the paper's model, 10⁴ shots": benchmark(),
        "the paper's model, 10⁴ shots, Z calibration": benchmark(calibration="z"),
        "the paper's model, 10⁵ shots": benchmark(100_000),
        "transmons": Scenario(transmons()),
        "transmons, three times": Scenario(transmons(), explicit([1, 1.5, 2])),
        "unitary": Scenario(RandomLindbladian(2, **GOOD_SPAM)),
        "transmons, rates ∝ sin² t": Scenario(transmons(decay=PULSING)),
        "the same, precessing 12 times faster": Scenario(transmons(decay=PULSING, speed=12)),
        "one transmon, rates ∝ sin² t, 200 times": Scenario(transmons(1, PULSING), explicit(np.linspace(0, 6, 200))),
        "one transmon, early loss, logarithmic grid": Scenario(
            transmons(1, "1 + 30 * exp(-5 * t)"), explicit(np.geomspace(0.01, 15, 25))
        ),
        "spectator": Scenario(Spectator(2, **GOOD_SPAM)),
    }


def direct_errors(scenario: Scenario, seed: int) -> list[float]:
    """Of ``joint`` and ``local``, over the times that both determine."""
    acquisition = scenario.acquire(seed)
    counts, at = acquisition.counts, np.array(acquisition.centres or acquisition.counts.times)
    calibration = calibrate(counts, seed=seed)
    series = fit_series(counts, calibration, None, seed)
    fits = [
        reconstruct_generator(series, None, at, estimator, 0, seed).generators
        for estimator in (qlt.Joint(), qlt.Local())
    ]
    errors = relative_error(np.array(fits), true_generators(acquisition, at))
    return errors[:, np.isfinite(errors).all(axis=0)].mean(axis=1).tolist()


def paper_error(scenario: Scenario, seed: int) -> float:
    acquisition = scenario.acquire(seed)
    stages = paper_stages(acquisition, 0, seed)
    errors = relative_error(stages.generators, true_generators(acquisition, stages.times))
    return float(np.nanmean(errors)) if np.isfinite(errors).any() else np.nan


def main(arguments: Sequence[str] | None = None) -> None:
    study = Study("accuracy", __doc__, 40, arguments)

    def row(scenario: Scenario) -> list[str]:
        paper = [error for error in study.repeat(paper_error, scenario, paper=True) if np.isfinite(error)]
        direct = np.mean(study.repeat(direct_errors, scenario), axis=0)
        return [*(f"{error:.3f}" for error in direct), f"{np.mean(paper):.3f}" if paper else "none"]

    study.tabulate(scenarios(), ["`joint`", "`local`", "`paper`"], row)


if __name__ == "__main__":
    main()
