"""The planner against the default grids, with the same shots: its gain, its errors, and how well it is forecast."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

import qlt
from experiments.studies.runner import Study
from qlt.arrays import Array
from qlt.counts.table import Counts
from qlt.device.results import MarkovianFit
from qlt.sources.aer import AerSource
from qlt.sources.base import Plan
from qlt.sources.circuits.machines.chip import Chip
from qlt.sources.environment import EnvironmentSimulator
from qlt.sources.grids import TimeGrid
from qlt.sources.simulator import sample_counts

GRID = Plan(TimeGrid([0.36, 1.2, 2.4], [0.12, 0.24]), 1024)
SHOTS = 5_000_000
PAPER_TIMES = (0.1, 0.2, 0.3, 0.4)
PAPER_SHOTS = 13 * 324 * 10_000
_KINDS = {"T1": slice(0, 2), "T2": slice(2, 4), "detuning": slice(4, 6), "ZZ": slice(6, 7)}


def run(plan: Plan, chip: Chip, seed: int) -> Counts:
    """What ``source=aer`` would count, without the time that its circuits take."""
    return sample_counts(chip.truth(plan.grid.resolve(), np.eye(4)), replace(plan, seed=seed), "us")


def numbers(fit: MarkovianFit, part: str) -> Array:
    return np.concatenate([getattr(each, part) for each in (fit.t1, fit.t2, fit.detunings, fit.couplings)])


def device_trial(chip: Chip, seed: int, misled: bool) -> Array:
    """For each number: the gain over the pilot, the error in standard errors, and those over their forecast."""
    pilot = qlt.analyze(run(GRID, chip, 2 * seed), bootstrap=0)
    guess = qlt.Guess.of(pilot)
    factors = 2.0 ** (np.random.default_rng(seed).choice([-1, 1], 7) * misled)
    plan = qlt.make_plan(guess.scaled(*np.split(factors, [2, 4, 6])), SHOTS)
    fit, expected = qlt.fit_device(run(plan, chip, 2 * seed + 1)), qlt.forecast(plan, guess, verdict=False)
    errors, truth = numbers(fit, "std"), np.r_[chip.t1, chip.t2, chip.detuning, chip.zz]
    forecast = np.r_[expected.t1, expected.t2, expected.detunings, expected.couplings]
    assert pilot.markovian_fit is not None
    gains = numbers(pilot.markovian_fit, "std") / errors
    return np.array([gains, (numbers(fit, "value") - truth) / errors, errors / forecast])


def memory_trial(seed: int) -> list[float]:
    """The generator's mean relative error on the paper's model, from its own grid and from the plan."""
    source = EnvironmentSimulator(model_seed=seed)
    first = source.acquire(Plan(TimeGrid(PAPER_TIMES, change=0.02), seed=seed))
    # The search for further terms would take most of the time, and neither the generator nor the plan needs them.
    options = {"at": PAPER_TIMES, "bootstrap": 0, "model": qlt.DeviceModel(search=False)}
    pilot = qlt.analyze(first.counts, truth=first.truth, **options)  # type: ignore[arg-type]
    second = source.acquire(qlt.make_plan(pilot, PAPER_SHOTS, "memory", at=PAPER_TIMES, seed=seed + 1))
    planned = qlt.analyze(second.counts, truth=second.truth, **options)  # type: ignore[arg-type]
    return [float(np.mean(each.accuracy.generator_error)) for each in (pilot, planned) if each.accuracy]


def main(arguments: Sequence[str] | None = None) -> None:
    study = Study("planner", __doc__, 10, arguments, first_seed=500)
    seeds = range(study.options.first_seed, study.options.first_seed + study.options.trials)
    columns = [f"gain on {kind}: median (least)" for kind in _KINDS]
    study.tabulate({}, [*columns, "within 95% interval (largest miss)", "within 25% of forecast (worst)"], list)  # type: ignore[arg-type]
    for name, misled in (("planned from the pilot", False), ("every guess off by 2", True)):
        if study.options.only in name:
            trials = [device_trial(AerSource().chip(), seed, misled) for seed in seeds]
            gains, scores, ratios = np.swapaxes(trials, 0, 1)
            cells = [f"{np.median(gains[:, kind]):.1f} ({gains[:, kind].min():.1f})" for kind in _KINDS.values()]
            cells.append(f"{np.mean(abs(scores) < 1.96):.0%} ({abs(scores).max():.1f} σ)")
            study.add_row(name, [*cells, f"{np.mean(abs(ratios - 1) < 0.25):.0%} ({ratios.max():.2f})"])
    if study.options.only in "memory":
        errors = np.array([memory_trial(seed) for seed in seeds])
        for name, own in zip(("the paper's grid", "goal=memory"), errors.T, strict=True):
            print(f"The generator's error on the paper's model, {name}: mean {own.mean():.3f}, worst {own.max():.3f}")


if __name__ == "__main__":
    main()
