"""Real sweeps, predicted by fits that have not seen them. The folder --data holds guadalupe.csv and algiers_q*.csv."""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from warnings import catch_warnings

import numpy as np

import qlt
from qlt.arrays import Array
from qlt.counts.settings import basis_labels, preparation_labels
from qlt.counts.table import Counts
from qlt.device.results import MarkovianFit

_EVERY = 4


def misses(fit: MarkovianFit, label: str, rows: Counts) -> Array:
    """Of each point: the error of its prediction, and whether its 95% interval, with shot noise, holds the point."""
    found = []
    for preparation, basis in np.argwhere(rows.shots.any(axis=0)):
        shots = rows.shots[:, preparation, basis]
        times, seen = rows.times[shots > 0], rows.table[shots > 0, preparation, basis, 0] / shots[shots > 0]
        with catch_warnings(action="ignore"):
            chance = qlt.predict(fit, times, preparation_labels(1)[preparation], basis_labels(1)[basis], label)[:, 0]
        side = np.where(seen > chance.value, chance.high, chance.low) - chance.value
        reach = np.hypot(side, 1.96 * np.sqrt(seen * (1 - seen) / shots[shots > 0]))
        found.append([seen - chance.value, abs(seen - chance.value) <= reach])
    return np.hstack(found)


def some(rows: Counts, chosen: Array) -> Counts:
    return Counts(rows.times[chosen], rows.table[chosen], time_unit=rows.time_unit)


def line(name: str, found: list[Array]) -> str:
    errors, held = np.hstack(found)
    return f"| {name} | {np.sqrt(np.mean(errors**2)):.4f} | {abs(errors).max():.3f} | {held.mean():.0%} |"


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    folder = parser.parse_args(arguments).data
    print("| Fitted to | RMS miss of the rest | Worst | Covered |", "|---|---|---|---|", sep="\n")
    counts = qlt.read_counts(folder / "guadalupe.csv")
    for kept in combinations(counts.pulsed, 2):
        fit = qlt.fit_device(replace(counts, pulsed={label: counts.pulsed[label] for label in kept}))
        found = [misses(fit, label, rows) for label, rows in counts.pulsed.items() if label not in kept]
        print(line(f"guadalupe: free, {' and '.join(kept)}", found), flush=True)
    for path in sorted(folder.glob("algiers_q*.csv"), key=lambda each: int(each.stem.partition("_q")[2])):
        parts = qlt.read_counts(path).by_sequence
        left = {label: np.arange(len(rows.times)) % _EVERY == 2 for label, rows in parts.items()}
        kept = {label: some(rows, ~left[label]) for label, rows in parts.items()}
        fit = qlt.fit_device(replace(kept.pop("free"), pulsed=kept))
        found = [misses(fit, label, some(rows, left[label])) for label, rows in parts.items()]
        print(line(f"{path.stem}: all but every fourth wait", found), flush=True)


if __name__ == "__main__":
    main()
