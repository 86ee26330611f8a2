"""How often a hidden two-level system is named, and how far its frequency and the qubit's own numbers are off."""

from collections.abc import Sequence

import numpy as np

from experiments.studies import idling
from experiments.studies.idling import DENSE_GRID, T1_SWEEP, WANDER, Sweep, beside_hidden, flawed
from experiments.studies.models import Scenario, explicit
from experiments.studies.runner import Study
from qlt.device.findings.examine import examine_device
from qlt.estimates import Estimate

GRID = explicit(np.linspace(1, 20, 20))
TRUTH = np.array([idling.HIDDEN_FREQUENCY, idling.T1, idling.T2, idling.DETUNING])


def scenarios() -> dict[str, Scenario]:
    found = {}
    for kind in ("dispersive", "exchange"):
        one, two = beside_hidden(kind), beside_hidden(kind, 2)
        found |= {
            f"{kind}, 1 qubit": Scenario(one, GRID, 2048),
            f"{kind}, 1 qubit, all flaws": Scenario(flawed(one, WANDER["all flaws"]), GRID, 2048),
            f"{kind}, 2 qubits": Scenario(two, GRID),
        }
    return found | {
        "dispersive, Ramsey alone": Sweep(beside_hidden("dispersive"), DENSE_GRID, 2048),
        "exchange, T1 sweep alone": Sweep(beside_hidden("exchange"), DENSE_GRID, 2048, settings=T1_SWEEP),
    }


def recovered(scenario: Scenario, seed: int) -> list[Estimate] | None:
    """The frequency, then T1, T2 and the detuning of qubit 1. None unless the best cause is the true one."""
    findings = examine_device(scenario.acquire(seed).counts)
    kind = "dispersive" if scenario.source.hidden_excitation else "exchange"
    if not findings.explanations or (findings.explanations[0].cause.qubit, findings.explanations[0].cause.kind) != (
        1,
        kind,
    ):
        return None
    fit = findings.fit
    return [findings.explanations[0].cause.frequency, fit.t1[0], fit.t2[0], fit.detunings[0]]


def _cell(estimates: Sequence[Estimate], truth: float) -> str:
    if not (known := [each for each in estimates if np.isfinite(each.value)]):
        return "open"
    worst, held = max(abs(each.value / truth - 1) for each in known), sum(e.low <= truth <= e.high for e in known)
    return f"{worst:.1%} ({held} of {len(known)})"


def main(arguments: Sequence[str] | None = None) -> None:
    study = Study("causes", __doc__, 100, arguments)

    def row(scenario: Scenario) -> list[str]:
        named = list(filter(None, trials := study.repeat(recovered, scenario)))
        cells = [_cell([each[column] for each in named], truth) for column, truth in enumerate(TRUTH)]
        return [f"{len(named)} of {len(trials)}", *cells]

    study.tabulate(scenarios(), ["Named", "Frequency: worst error (covered)", "T1", "T2", "Detuning"], row)


if __name__ == "__main__":
    main()
