"""A whole simulated chip: how often it is flagged wrongly, whether its spectators are found, and its coverage."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import qlt
from experiments.studies.runner import Study
from qlt.counts.patches import patch_name, patch_qubits
from qlt.seeds import random_stream
from qlt.sources.aer import READY_SCATTER, AerSource
from qlt.sources.base import Plan
from qlt.sources.chip.acquisition import ChipAcquisition, ChipTruth
from qlt.sources.chip.layout import READY_LAYOUTS, Layout, line
from qlt.sources.chip.patches import patches_on
from qlt.sources.grids import TimeGrid

GRID, SHOTS = TimeGrid([0.36, 1.2, 2.4], [0.12, 0.24]), 1024
"""The defaults of ``source=aer``."""
COLUMNS = (
    "Chips", "With a false flag", "Clean patches flagged alone", "Spectators named", "Qubits named wrongly",
    "With a disagreement", "Coverage of T1", "T2", "Detuning", "ZZ",
)  # fmt: skip


@dataclass(frozen=True)
class Setup:
    layout: Layout
    patches: str
    spectators: int = 0
    sequences: tuple[str, ...] = ("free",)

    def sample(self, seed: int) -> ChipAcquisition:
        """Each seed draws another chip, and other places and frequencies for its spectators."""
        rng = random_stream(seed, "spectators")
        hosts = rng.choice(self.layout.qubits, self.spectators, replace=False).tolist()
        source = AerSource(
            patches=self.patches,
            coupling_map=[list(pair) for pair in self.layout.couplers],
            scatter=READY_SCATTER,
            defects=[{"qubit": qubit, "frequency": rng.uniform(0.25, 0.5)} for qubit in hosts],
            model_seed=seed,
        )
        return source.simulated_chip().sample(
            patches_on(self.layout, self.patches), Plan(GRID, SHOTS, seed=seed, sequences=self.sequences)
        )


SETUPS = {
    "3 qubits in a line, each alone": Setup(line(3), "qubits"),
    "20 qubits, each alone": Setup(READY_LAYOUTS["square20"], "qubits"),
    "20 qubits, 31 pairs": Setup(READY_LAYOUTS["square20"], "pairs"),
    "156 qubits, each alone, 3 spectators": Setup(READY_LAYOUTS["heavy_hex156"], "qubits", 3),
    "156 qubits, 176 pairs": Setup(READY_LAYOUTS["heavy_hex156"], "pairs"),
    "156 qubits, 176 pairs, 3 spectators": Setup(READY_LAYOUTS["heavy_hex156"], "pairs", 3),
}

Score = dict[str, list[bool]]


def score(summary: Mapping[str, Any], truth: ChipTruth) -> Score:
    """What went right or wrong in one summary. An interval that is missing does not cover."""
    chip, hosts = summary["chip"], {patch_name([defect.qubit]) for defect in truth.defects}
    clean = [name for name in truth.patches if hosts.isdisjoint(patch_name([q]) for q in patch_qubits(name))]
    named, verdict = {cause["qubit"] for cause in chip["verdict"]["causes"]}, chip["verdict"]
    found = {
        "false flag": [any(name in clean for name in verdict["patches"])],
        "alone": [name in (*verdict["patches"], *verdict["suspects"]) for name in clean],
        "named": [host in named for host in hosts],
        "wrong": [name not in hosts for name in named],
        "disagreement": [any(qubit["disagree"] for qubit in chip["qubits"].values())],
        "zz": [_covers(estimate, truth.couplings[name]) for name, estimate in chip["couplings"].items()],
    }
    for key in ("t1", "t2", "detuning"):
        found[key] = [_covers(qubit[key], getattr(truth, key)[name]) for name, qubit in chip["qubits"].items()]
    return found


def cells(scores: Sequence[Score]) -> list[str]:
    joined = {key: [entry for each in scores for entry in each[key]] for key in scores[0]}
    counted = {key: f"{sum(each)} of {len(each)}" if each else "" for key, each in joined.items()}
    covered = [f"{np.mean(joined[key]):.1%}" if joined[key] else "" for key in ("t1", "t2", "detuning", "zz")]
    flags = [counted[key] for key in ("false flag", "alone", "named")]
    return [str(len(scores)), *flags, str(sum(joined["wrong"])), counted["disagreement"], *covered]


def _covers(estimate: Mapping[str, float | None], truth: float) -> bool:
    low, high = estimate["low"], estimate["high"]
    return low is not None and low <= truth and (high is None or truth <= high)


def trial(setup: Setup, seed: int) -> Score:
    chip = setup.sample(seed)
    assert chip.truth
    return score(qlt.analyze_chip(chip.counts, at=chip.centres, seed=seed, workers=1).summary(), chip.truth)


def main(arguments: Sequence[str] | None = None) -> None:
    study = Study("chip", __doc__, 20, arguments)
    study.tabulate(SETUPS, COLUMNS, lambda setup: cells(study.repeat(trial, setup)))


if __name__ == "__main__":
    main()
