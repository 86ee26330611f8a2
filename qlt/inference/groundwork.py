"""What the generator and the verdict rest on: SPAM and the unprojected maps, without the times that are broken."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from qlt.arrays import Array
from qlt.counts.table import Counts
from qlt.device.results import MarkovianFit
from qlt.estimators.maps.fit import fit_maps
from qlt.estimators.maps.series import Branch, MapSeries, fit_series
from qlt.estimators.results import Maps, Spam
from qlt.estimators.spam.fit import calibrate


def sound_counts(counts: Counts, device: MarkovianFit | None) -> Counts:
    """Return the counts without the times that the device model found broken."""
    return without_times(counts, np.array(device.broken_times)) if device and device.broken_times else counts


def without_times(counts: Counts, times: Array) -> Counts:
    kept = ~np.isin(counts.times, times)
    return replace(counts, times=counts.times[kept], table=counts.table[kept], jobs=())


def sound_series(counts: Counts, device: MarkovianFit | None, seed: int) -> MapSeries:
    """Fit all that a verdict needs. What no setting measures is left at zero."""
    sound = sound_counts(counts, device)
    return fit_series(sound, calibrate(sound, seed=seed), None, seed)


def on_the_branch_of(device: MarkovianFit | None, series: MapSeries) -> MapSeries:
    """Give the series the branch of the device model, which weighs all aliases against the counts."""
    return replace(series, branch=Branch(device.generator, 1 / device.alias_period)) if device else series


def with_broken_maps(maps: Maps, counts: Counts, spam: Spam) -> Maps:
    """Return the maps at all times of ``counts``, where ``maps`` lacks the broken ones.

    These show only by their misfit.
    """
    if not (broken := ~np.isin(counts.times, maps.times)).any():
        return maps
    others = fit_maps(Counts(counts.times[broken], counts.table[broken]), spam)
    order = np.argsort(np.append(maps.times, others.times))
    names = [field.name for field in fields(maps) if isinstance(getattr(maps, field.name), np.ndarray)]
    joined: dict[str, Any] = {
        name: np.concatenate([getattr(maps, name), getattr(others, name)])[order] for name in names
    }
    return replace(maps, **joined)
