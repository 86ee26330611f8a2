"""Cross-validation over the pulse sequences: how well each is predicted by a fit that has not seen it."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.linalg import LinAlgError

from qlt.arrays import Array
from qlt.device.fitting.posterior import Fit
from qlt.device.fitting.solver import ROUGH, refine_robustly
from qlt.device.model.likelihood import Prediction
from qlt.device.results import HeldOut

_MOST_REFITS = 8
_EVERY = 3
"""Of the free waits, one in so many is left out. No pulsed sweep could stand in for them all, as none shows the
detuning."""
_STEPS = 15


def held_out(fit: Fit) -> tuple[HeldOut, ...]:
    """Refit without each pulse sequence in turn, and compare the prediction with its counts.

    It needs pulsed rows. Which parts the model has was chosen on all rows, and their values are refitted.
    """
    found = []
    for label, cells, whole in _folds(fit):
        with suppress(LinAlgError):
            left = fit.data.cells(cells)
            predicted = fit.at.of(_refitted(fit, ~cells).device, left)
            misses = _miss(predicted), _miss(fit.at.of(fit.device, left))
            found.append(HeldOut(label, whole, int(cells.sum()), *misses, _shot_noise(predicted)))
    return tuple(found)


def _folds(fit: Fit) -> Iterator[tuple[str, Array, bool]]:
    data = fit.data
    bodies = np.unique(data.bodies[data.bodies > 0])
    if len(bodies) and (some := data.free & (data.wait_numbers % _EVERY == _EVERY - 1)).any():
        yield data.sequences[0].label, some, False
    for body in bodies[np.linspace(0, len(bodies) - 1, min(len(bodies), _MOST_REFITS)).round().astype(int)]:
        if data.times[data.bodies != body].any():
            yield data.sequences[body].label, data.bodies == body, True


def _refitted(fit: Fit, kept: Array) -> Fit:
    """What only the other rows can tell must not survive in the start: the spectrum's shape, or their own errors."""
    device, data = fit.device.steady_on(fit.data), fit.data.cells(kept)
    vector, spectrum = device.vector.copy(), device.index["spectrum"]
    vector[spectrum] = vector[spectrum].mean(axis=1, keepdims=True) if spectrum.size else 0
    vector[device.index["pi_pulses"]] /= 2
    start = Fit.start(device.at(vector), replace(fit.hypothesis, dispersion=1.0), data)
    return refine_robustly(start, ROUGH / 4, _STEPS)


def _miss(at: Prediction) -> float:
    measured = at.data.shots[..., 0] > 0
    return float(np.sqrt(np.mean((at.probabilities - at.data.frequencies)[measured] ** 2)))


def _shot_noise(at: Prediction) -> float:
    measured = at.data.shots[..., 0] > 0
    chances = at.probabilities[measured].clip(0, 1)
    return float(np.sqrt(np.mean(chances * (1 - chances) / at.data.shots[measured])))
