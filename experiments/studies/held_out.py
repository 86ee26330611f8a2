"""The verdict's false alarms and the coverage of 95% intervals, on devices and seeds that set no constant of qlt.

Whoever changes a constant after reading this table has tuned on it, and must move on to other devices and seeds.
"""

from collections.abc import Sequence

import numpy as np

from experiments.studies.coverage import term_coverage
from experiments.studies.models import RandomLindbladian, Scenario, explicit
from experiments.studies.runner import Study
from experiments.studies.verdict import alarm
from qlt.sources.lindbladian import LindbladianSimulator

FIRST_SEED = 30_000
ALARMS_PER_COVERAGE = 4
"""A trial gives many intervals but one verdict, so coverage needs fewer trials."""


def scenarios() -> dict[str, Scenario]:
    even, uneven = explicit(np.linspace(0.25, 2, 8)), explicit([0.1, 0.2, 0.5, 0.7, 1.3, 2.1])
    driven = LindbladianSimulator(
        1, 0.02, 0.06, hamiltonian={"Y": 0.6, "Z": -0.5}, jumps=[{"operator": "-", "rate": "0.08 * t**2"}]
    )
    exchange = LindbladianSimulator(
        2, 0.03, 0.03, hamiltonian={"XX": 0.4, "YY": 0.4}, jumps=[{"operator": "I-", "rate": 0.08}]
    )
    return {
        "1 qubit, one random jump, 300 shots": Scenario(RandomLindbladian(1, 0.04, 0.1, jumps=1), even, 300),
        "1 qubit, three random jumps, 20000 shots": Scenario(RandomLindbladian(1, 0.01, 0.03, jumps=3), uneven, 20_000),
        "1 qubit, driven, growing loss, 3000 shots, Z calibration": Scenario(driven, even, 3000, "z"),
        "1 qubit, unitary, SPAM errors of 0.2%, 200 shots": Scenario(RandomLindbladian(1, 0.002, 0.002), uneven, 200),
        "2 qubits, two random jumps, 500 shots": Scenario(RandomLindbladian(2, 0.04, 0.1, jumps=2), even, 500),
        "2 qubits, exchange, one loss, 8000 shots": Scenario(exchange, uneven, 8000),
        "2 qubits, unitary, 3000 shots": Scenario(RandomLindbladian(2, 0.01, 0.03, frequency=0.6), uneven, 3000),
    }


def main(arguments: Sequence[str] | None = None) -> None:
    study, rows = Study("held_out", __doc__, 100, arguments, FIRST_SEED), []

    def row(scenario: Scenario) -> list[str]:
        shares = study.repeat(term_coverage, scenario, trials=-(-study.options.trials // ALARMS_PER_COVERAGE))
        rows.append([np.mean(study.repeat(alarm, scenario)), *np.mean(shares, axis=0)])
        return _percent(rows[-1])

    terms = [f"`{name}` {term}" for name in ("joint", "local") for term in ("h", "rates")]
    study.tabulate(scenarios(), ["False alarms", *terms], row)
    if rows:
        study.add_row("**Mean**", _percent(np.mean(rows, axis=0)))
        study.add_row("**Worst**", _percent([np.max(rows, axis=0)[0], *np.min(rows, axis=0)[1:]]))


def _percent(shares: Sequence[float]) -> list[str]:
    return [f"{share:.1%}" for share in shares]


if __name__ == "__main__":
    main()
