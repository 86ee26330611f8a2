"""How often the verdict is non_markovian: its false alarms, and its power. Beside it, the paper's reading, by which
any rate that is two standard errors below zero, with six bootstrap samples, is memory."""

from collections.abc import Sequence
from itertools import product

import numpy as np

import qlt
from experiments.studies.idling import DENSE_GRID, LONG_GRID, WANDER, Sweep, beside_hidden, flawed, gaussian_dephasing
from experiments.studies.models import (
    GOOD_SPAM,
    HARDWARE_GRID,
    PAPER_SPAM,
    RandomLindbladian,
    Scenario,
    Spectator,
    benchmark,
    eternal,
    explicit,
    paper_stages,
    transmons,
)
from experiments.studies.runner import Study


def markovian_scenarios() -> dict[str, Scenario]:
    scenarios = {}
    for qubits, calibration in product((1, 2), ("all", "z")):
        devices = {
            "transmons": (transmons(qubits), 1024),
            "unitary": (RandomLindbladian(qubits, **GOOD_SPAM), 1024),
            "rates ∝ sin² t": (transmons(qubits, decay="6 * sin(1.5 * t)**2"), 4096),
            "the paper's SPAM": (transmons(qubits, **PAPER_SPAM), 100_000),
        }
        for name, (source, shots) in devices.items():
            label = f"level: {name}, {qubits}q, {shots} shots, calibration {calibration}"
            scenarios[label] = Scenario(source, HARDWARE_GRID, shots, calibration)
    return scenarios | {
        "level: unitary, perfect SPAM, 1q, 1024 shots": Scenario(RandomLindbladian(1, 0, 0)),
        "level: unitary, the paper's SPAM, 2q, 100000 shots": Scenario(RandomLindbladian(2), shots=100_000),
        "level: transmons, 1q, 100000 shots, no calibration": Scenario(transmons(1), shots=100_000, calibration="none"),
    }


def wandering_scenarios() -> dict[str, Scenario]:
    """Without memory, over twelve waits that reach T1."""
    scenarios = {}
    for qubits in (1, 2):
        devices = {name: flawed(transmons(qubits), flaws) for name, flaws in WANDER.items()}
        devices["Gaussian dephasing"] = gaussian_dephasing(qubits)
        devices["rates ∝ sin² (t/4)"] = transmons(qubits, decay="2 * sin(t / 4)**2")
        scenarios |= {f"wander: {name}, {qubits}q": Scenario(each, LONG_GRID, 4096) for name, each in devices.items()}
    return scenarios | {"wander: Gaussian dephasing, Ramsey alone": Sweep(gaussian_dephasing(1), DENSE_GRID, 4096)}


def non_markovian_scenarios() -> dict[str, Scenario]:
    return {
        **{f"power: the paper's model, {shots} shots": benchmark(shots) for shots in (1000, 3000, 10_000, 30_000)},
        **{f"power: spectator, {qubits}q, 1024 shots": Scenario(Spectator(qubits, **GOOD_SPAM)) for qubits in (1, 2)},
        "power: spectator, 1q, all flaws": Scenario(
            flawed(beside_hidden("dispersive"), WANDER["all flaws"]), LONG_GRID, 4096
        ),
        "power: rates (1, 1, −tanh t), 10000 shots": Scenario(eternal(), explicit(np.linspace(0, 1.1, 12)), 10_000),
    }


def result(scenario: Scenario, seed: int) -> str:
    return qlt.check_divisibility(scenario.acquire(seed).counts, seed, samples=199).result


def alarm(scenario: Scenario, seed: int) -> bool:
    return result(scenario, seed) == "non_markovian"


def paper_alarm(scenario: Scenario, seed: int) -> bool:
    rates = paper_stages(scenario.acquire(seed), 6, seed).terms.rates
    return bool(np.any(rates.value < -2 * rates.std))


def main(arguments: Sequence[str] | None = None) -> None:
    study = Study("verdict", __doc__, 200, arguments)

    def row(scenario: Scenario) -> list[str]:
        results, paper = study.repeat(result, scenario), study.repeat(paper_alarm, scenario, paper=True)
        own = [f"{results.count(name)} of {len(results)}" for name in ("non_markovian", "undetermined")]
        return [*own, f"{sum(paper)} of {len(paper)}"]

    scenarios = markovian_scenarios() | wandering_scenarios() | non_markovian_scenarios()
    study.tabulate(scenarios, ["`non_markovian`", "`undetermined`", "The paper's reading"], row)


if __name__ == "__main__":
    main()
