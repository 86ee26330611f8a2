"""The two measures of memory against the truth at the measured times, before the verdict has any say.

A cell gives the mean truth, then the mean estimate and interval, how often the interval holds the truth, and how often
it leaves out zero. Where the truth is zero, that last share is the rate of false alarms.
"""

from collections.abc import Sequence

import numpy as np
from hydra import compose, initialize_config_module
from omegaconf import OmegaConf

from experiments.studies.coverage import weakly_changing
from experiments.studies.models import (
    GOOD_SPAM,
    PAPER_SPAM,
    RandomLindbladian,
    Scenario,
    Spectator,
    benchmark,
    eternal,
    explicit,
    transmons,
)
from experiments.studies.runner import Study
from qlt.arrays import Array
from qlt.estimators.maps.series import fit_series
from qlt.estimators.spam.fit import calibrate
from qlt.inference.memory.backflow import Backflow
from qlt.inference.memory.measures import measure_memory
from qlt.inference.memory.negative_rates import NegativeRates
from qlt.pipeline.config.schema import Config
from qlt.pipeline.config.validation import build
from qlt.sources.simulator import Simulator

FIRST_SEED = 70_000
_ROUNDING = 1e-6


def experiment(name: str, shots: int | None = 10_000) -> Scenario:
    """The device and the grid of ``qlt experiment=name``."""
    with initialize_config_module("qlt.conf", version_base=None):
        config = build(Config, OmegaConf.to_container(compose("config", [f"experiment={name}"]), resolve=True))
    assert isinstance(config.source, Simulator)
    return Scenario(config.source, config.grid, shots)


def scenarios() -> dict[str, Scenario]:
    return {
        "`jaynes_cummings`, 10⁴ shots": experiment("jaynes_cummings"),
        "`super_ohmic`, 10⁴ shots": experiment("super_ohmic"),
        "`super_ohmic`, 10³ shots": experiment("super_ohmic", 1000),
        "rates (1, 1, −tanh t), 10⁴ shots": Scenario(eternal(), explicit(np.linspace(0, 1.1, 12)), 10_000),
        "the paper's model, 10⁴ shots": benchmark(),
        "one transmon and a spectator": Scenario(Spectator(1, **GOOD_SPAM)),
        "one transmon, rates ∝ sin² t": Scenario(transmons(1, "6 * sin(1.5 * t)**2")),
        "one driven qubit, growing loss": weakly_changing(),
        "transmons": Scenario(transmons()),
        "unitary, one qubit, perfect SPAM": Scenario(RandomLindbladian(1, 0, 0)),
        "unitary, the paper's SPAM, 10⁵ shots": Scenario(RandomLindbladian(2, **PAPER_SPAM), shots=100_000),
    }


def exact_measures(maps: Array) -> list[float]:
    measures = NegativeRates(maps, maps, np.arange(len(maps) - 1)), Backflow(maps, maps)
    return [measure.choose(0 * maps)[0] for measure in measures]


def trial(scenario: Scenario, seed: int) -> Array:
    """For each measure: the truth, the estimate and the ends of its interval, (2, 4)."""
    acquisition = scenario.acquire(seed)
    assert acquisition.truth is not None
    series = fit_series(acquisition.counts, calibrate(acquisition.counts, seed=seed), None, seed)
    pairs = zip(exact_measures(acquisition.truth.maps), measure_memory(series, seed), strict=True)
    return np.array([[truth, found.value, found.low, found.high] for truth, found in pairs])


def cell(trials: Array) -> str:
    truth, _, low, high = trials.T
    held = (low <= truth + _ROUNDING) & (truth - _ROUNDING <= high)
    means = "{:.3f}: {:.3f} [{:.3f}, {:.3f}]".format(*abs(trials.mean(axis=0))).replace("inf", "∞")
    return f"{means}, {held.mean():.0%}, {np.mean(low > 0):.0%}"


def main(arguments: Sequence[str] | None = None) -> None:
    study = Study("measures", __doc__, 100, arguments, FIRST_SEED)

    def row(scenario: Scenario) -> list[str]:
        return list(map(cell, np.swapaxes(study.repeat(trial, scenario), 0, 1)))

    study.tabulate(scenarios(), ["Negative rates", "Backflow"], row)


if __name__ == "__main__":
    main()
