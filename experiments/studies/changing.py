"""The coverage of 95% intervals on random devices whose loss changes with the wait, the hard case for smoothing.

Each cell starts as in coverage.py. Then come the share of the intervals that are flagged as changing too fast for the
grid, and in brackets how often the worst single interval holds or is flagged. These devices tuned nothing.
"""

from collections.abc import Sequence

import numpy as np

from experiments.studies.coverage import Outcome, over_trials, term_outcomes, worst
from experiments.studies.models import Scenario, explicit
from experiments.studies.runner import Study
from qlt.sources.lindbladian import LindbladianSimulator

FIRST_DEVICE, FIRST_SEED = 702, 70_000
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


def shaped_pulse(turns: float, times: int) -> Scenario:
    """A Gaussian drive with σ = 8 ns within 40 ns, on a qubit with T1 = 30 µs."""
    drive = f"{turns * np.pi / 8 / np.sqrt(2 * np.pi)} * exp(-(t - 20)**2 / 128)"
    jumps = [{"operator": "-", "rate": 1 / 30_000}]
    source = LindbladianSimulator(1, 0.01, 0.03, "ns", hamiltonian={"X": drive}, jumps=jumps)
    return Scenario(source, explicit(np.linspace(0, 40, times)), 4096)


def cell(outcome: Outcome) -> str:
    return f"{outcome}; {outcome.flagged.mean():.0%} ({worst(np.maximum(outcome.hits, outcome.flagged)):.0%})"


def main(arguments: Sequence[str] | None = None) -> None:
    study = Study("changing", __doc__, 100, arguments, FIRST_SEED)

    def row(scenario: Scenario) -> list[str]:
        return list(map(cell, over_trials(study.repeat(term_outcomes, scenario))))

    scenarios = dict(device(qubits, FIRST_DEVICE + k) for qubits, count in DEVICES.items() for k in range(count))
    scenarios |= {"a shaped π pulse, 9 times": shaped_pulse(0.5, 9), "a shaped 4π pulse, 21 times": shaped_pulse(2, 21)}
    study.tabulate(scenarios, [f"`{name}` {term}" for name in ("joint", "local") for term in ("h", "rates")], row)


if __name__ == "__main__":
    main()
