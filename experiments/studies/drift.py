"""How often drift between jobs is reported: on steady devices, and on those whose T1 varies by 15%."""

from collections import Counter
from collections.abc import Sequence

from experiments.studies.idling import WANDER, InJobs, flawed, gaussian_dephasing
from experiments.studies.models import Scenario, explicit, transmons
from experiments.studies.runner import Study
from qlt.device.findings.examine import examine_device
from qlt.sources.flaws import Flaws

GRID = explicit([1, 3, 5, 8, 11, 14, 17, 20])
RESULTS = ("detected", "undetermined", "not_detected")


def scenarios() -> dict[str, Scenario]:
    one, passes, drifting = transmons(1), Flaws(passes=8), Flaws(t1_wander=0.15, passes=8)
    return {
        "steady: 8 passes": Scenario(flawed(one, passes), GRID),
        "steady: 8 passes of 10 shots": Scenario(flawed(one, passes), GRID, 10),
        "steady: 8 passes, 2 qubits": Scenario(flawed(transmons(2), passes), GRID, 128),
        "steady: 8 shuffled jobs, pulses 2% off": InJobs(flawed(one, WANDER["pulses 2% off"]), GRID),
        "steady: 8 shuffled jobs, Gaussian dephasing": InJobs(gaussian_dephasing(1), GRID),
        "steady: one job a wait": InJobs(one, GRID, arrangement="by wait"),
        "steady: one job a wait, Gaussian dephasing": InJobs(gaussian_dephasing(1), GRID, arrangement="by wait"),
        "steady: one job a wait, a T1 that grows with the wait": InJobs(
            transmons(1, "2 * exp(-t / 8)"), GRID, arrangement="by wait"
        ),
        "drifting: 8 passes": Scenario(flawed(one, drifting), GRID),
        "drifting: 8 passes, 2 qubits": Scenario(flawed(transmons(2), drifting), GRID, 128),
        "drifting: one job a wait": InJobs(flawed(one, WANDER["T1 wanders by 15%"]), GRID, 4096, arrangement="by wait"),
    }


def drift_result(scenario: Scenario, seed: int) -> str:
    return examine_device(scenario.acquire(seed).counts).drift.result


def main(arguments: Sequence[str] | None = None) -> None:
    study = Study("drift", __doc__, 200, arguments)

    def row(scenario: Scenario) -> list[str]:
        results = Counter(study.repeat(drift_result, scenario))
        return [str(results[name]) for name in RESULTS]

    study.tabulate(scenarios(), [f"`{name}`" for name in RESULTS], row)


if __name__ == "__main__":
    main()
