"""What the studies share: options, trials in parallel, and a Markdown table."""

import argparse
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import TypeVar

from experiments.studies.models import Scenario
from qlt.atomic import write_text

Result = TypeVar("Result")


class Study:
    """One row for each scenario, printed as soon as it is known. Trial k of every scenario has the seed k."""

    def __init__(self, name: str, description: str | None, trials: int, arguments: Sequence[str] | None) -> None:
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("--trials", type=int, default=trials)
        parser.add_argument("--paper-trials", type=int, default=10, help="for the paper's recipe, which is slow")
        parser.add_argument("--only", default="", help="run the scenarios whose name contains this")
        parser.add_argument("--jobs", type=int, default=1)
        parser.add_argument("--quick", action="store_true", help="one trial of the first scenario")
        parser.add_argument("--output", type=Path, default=Path("outputs/experiments"))
        self.options, self.name = parser.parse_args(arguments), name
        if self.options.quick:
            self.options.trials = self.options.paper_trials = 1

    def repeat(self, trial: Callable[[Scenario, int], Result], scenario: Scenario, paper: bool = False) -> list[Result]:
        seeds = range(self.options.paper_trials if paper else self.options.trials)
        if self.options.jobs == 1:
            return [trial(scenario, seed) for seed in seeds]
        with ProcessPoolExecutor(self.options.jobs) as pool:
            return list(pool.map(partial(trial, scenario), seeds))

    def tabulate(
        self, scenarios: Mapping[str, Scenario], columns: Sequence[str], row: Callable[[Scenario], Sequence[str]]
    ) -> None:
        chosen = [(name, scenario) for name, scenario in scenarios.items() if self.options.only in name]
        lines = [f"| Simulated device | {' | '.join(columns)} |", "|---" * (len(columns) + 1) + "|"]
        print(*lines, sep="\n", flush=True)
        for name, scenario in chosen[:1] if self.options.quick else chosen:
            lines.append(f"| {name} | {' | '.join(row(scenario))} |")
            print(lines[-1], flush=True)
            write_text(self.options.output / f"{self.name}.md", "\n".join(lines) + "\n")
