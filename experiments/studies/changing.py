"""The coverage of 95% intervals on random devices whose loss changes with the wait, the hard case for smoothing.

As in coverage.py: on average, and in brackets the worst single interval. These devices tuned nothing.
"""

from collections.abc import Sequence

import numpy as np

from experiments.studies.coverage import mean_and_worst, term_hits
from experiments.studies.models import Scenario, explicit
from experiments.studies.runner import Study
from qlt.sources.lindbladian import LindbladianSimulator

FIRST_DEVICE, FIRST_SEED = 300, 40_000
DEVICES = {1: 12, 2: 6}
"""By qubits."""
LOSSES = {
    "growing": "{size} * t",
    "fading": "2 * {size} * exp(-t)",
    "oscillating": "2 * {size} * sin({speed} * t)**2",
}
TERMS = {1: ("X", "Y", "Z"), 2: ("XI", "ZI", "IZ", "ZZ", "XX")}


def device(qubits: int, number: int) -> tuple[str, Scenario]:
    rng, loss = np.random.default_rng([qubits, number]), list(LOSSES)[number % len(LOSSES)]
    rate = LOSSES[loss].format(size=rng.uniform(0.05, 0.25) / qubits, speed=rng.uniform(1, 2.5))
    strength, operator = rng.choice([0.2, 0.6]), str(rng.choice(["-", "Z"])).ljust(qubits, "I")
    hamiltonian = {term: float(strength * rng.normal()) for term in TERMS[qubits]}
    source = LindbladianSimulator(
        qubits, 0.01, 0.05, hamiltonian=hamiltonian, jumps=[{"operator": operator, "rate": rate}]
    )
    times, shots = int(rng.choice([8, 12])), int(rng.choice([1000, 4000, 16_000]))
    name = f"{qubits}q number {number}: {loss} {operator}, {times} times, {shots} shots"
    return name, Scenario(source, explicit(np.linspace(0.25, 2, times)), shots)


def main(arguments: Sequence[str] | None = None) -> None:
    study = Study("changing", __doc__, 100, arguments, FIRST_SEED)

    def row(scenario: Scenario) -> list[str]:
        return list(map(mean_and_worst, np.swapaxes(study.repeat(term_hits, scenario), 0, 1)))

    scenarios = dict(device(qubits, FIRST_DEVICE + k) for qubits, count in DEVICES.items() for k in range(count))
    study.tabulate(scenarios, [f"`{name}` {term}" for name in ("joint", "local") for term in ("h", "rates")], row)


if __name__ == "__main__":
    main()
