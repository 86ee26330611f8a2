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
    """One row for each scenario, printed as soon as it is known. Trial k has the seed k after the first."""

    def __init__(
        self, name: str, description: str | None, trials: int, arguments: Sequence[str] | None, first_seed: int = 0
    ) -> None:
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("--trials", type=int, default=trials)
        parser.add_argument("--first-seed", type=int, default=first_seed)
        parser.add_argument("--paper-trials", type=int, default=10, help="for the paper's recipe, which is slow")
        parser.add_argument("--only", default="", help="run the scenarios whose name contains this")
        parser.add_argument("--jobs", type=int, default=1)
        parser.add_argument("--quick", action="store_true", help="one trial of the first scenario")
        parser.add_argument("--output", type=Path, default=Path("outputs/experiments"))
        self.options, self.name = parser.parse_args(arguments), name
        self._lines: list[str] = []
        if self.options.quick:
            self.options.trials = self.options.paper_trials = 1

    def repeat(
        self,
        trial: Callable[[Scenario, int], Result],
        scenario: Scenario,
        paper: bool = False,
        trials: int | None = None,
    ) -> list[Result]:
        trials = trials or (self.options.paper_trials if paper else self.options.trials)
        seeds = range(self.options.first_seed, self.options.first_seed + trials)
        if self.options.jobs == 1:
            return [trial(scenario, seed) for seed in seeds]
        with ProcessPoolExecutor(self.options.jobs) as pool:
            return list(pool.map(partial(trial, scenario), seeds))

    def tabulate(
        self, scenarios: Mapping[str, Scenario], columns: Sequence[str], row: Callable[[Scenario], Sequence[str]]
    ) -> None:
        chosen = [(name, scenario) for name, scenario in scenarios.items() if self.options.only in name]
        self._lines = [f"| Simulated device | {' | '.join(columns)} |", "|---" * (len(columns) + 1) + "|"]
        print(*self._lines, sep="\n", flush=True)
        for name, scenario in chosen[:1] if self.options.quick else chosen:
            self.add_row(name, row(scenario))

    def add_row(self, name: str, cells: Sequence[str]) -> None:
        self._lines.append(f"| {name} | {' | '.join(cells)} |")
        print(self._lines[-1], flush=True)
        write_text(self.options.output / f"{self.name}.md", "\n".join(self._lines) + "\n")
