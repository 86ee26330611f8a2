"""Auxiliary times: whatever their maps are, their counts must be linear in SPAM's states and effects.

Each has a free map, which is profiled out, so nothing is assumed about the wait.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from qlt.arrays import Array
from qlt.device.fitting.posterior import Fit
from qlt.device.model.dataset import Dataset
from qlt.device.model.device import Device
from qlt.device.model.information import Information, jacobians
from qlt.device.model.likelihood import Prediction
from qlt.estimates import Convergence
from qlt.estimators.linear.design import MOST_SHOTS, Design
from qlt.estimators.linear.determination import Determination, determination_of, ideal_design
from qlt.estimators.spam.bare import calibration_dataset, model_of, spam_parameters
from qlt.estimators.stopping import report_convergence, shortfalls

_MOST_TIMES = {1: 8, 2: 6, 3: 2, 4: 0}
"""There are at most so many times, by qubits, as far as their cost allows: each adds the fit of a map to every step."""
_MAP_TOLERANCE = 1e-7
"""Steps are judged by small differences of the cost, so the maps within it may leave only this χ²."""
_ABSORBED_PRECISION = {1: 1e-9, 2: 1e-7, 3: 1e-4}
"""The solver may leave out this share of what a map absorbs, by qubits, which then passes for knowledge."""
_OUTCOMES_AT_ONCE = 3_000_000


def _worth_their_cost(calibration: Array, later: Array) -> list[Array]:
    qubits = calibration.shape[-1].bit_length() - 1
    # From two qubits on, a full calibration repeats each pulse as often as many times of one qubit would.
    if not _MOST_TIMES[qubits] or (qubits > 1 and _determination(calibration).complete):
        return []
    return [table for table in later[: _MOST_TIMES[qubits]] if _informative(table, qubits)]


def _determination(table: Array) -> Determination:
    return determination_of(table.sum(axis=-1).clip(max=MOST_SHOTS))


def _informative(table: Array, qubits: int) -> bool:
    """Return whether the table holds more than its map absorbs.

    On three qubits that map is solved for by iteration, which crawls unless the settings determine it.
    """
    determination, numbers = _determination(table), np.count_nonzero(table.any(axis=-1)) * (2**qubits - 1)
    return numbers > determination.parameters and (qubits < 3 or determination.complete)


class ProfiledMaps(Prediction):
    """The prediction of the calibration, and of auxiliary times under the maps that fit them best.

    Those times keep the weights of their ``designs``, so their maps are linear fits. At such a minimum the gradient
    by SPAM is that at fixed maps.
    """

    def __init__(self, device: Device, data: Dataset, designs: Sequence[Design]) -> None:
        states, effects = model_of(device).rows
        self.designs = [replace(design, states=states, effects=effects) for design in designs]
        super().__init__(device, data)

    def of(self, device: Device, data: Dataset | None = None) -> "ProfiledMaps":
        return ProfiledMaps(device, data or self.data, self.designs)

    def _maps(self) -> Array:
        # A map that stops short only raises the cost, as it may at a wild trial step that is then dropped.
        with shortfalls() as self.short:
            fitted = [design.fit(tolerance=_MAP_TOLERANCE) for design in self.designs]
        return np.array([np.eye(len(self.device.state)), *fitted])

    @cached_property
    def weights(self) -> Array:
        calibration = super().weights_of(self.probabilities, slice(1))[0]
        return np.array([calibration, *(design.weights.reshape(calibration.shape) for design in self.designs)])

    def weights_of(self, probabilities: Array, cells: slice = slice(None)) -> Array:
        return self.weights[cells].copy()

    @cached_property
    def deviance(self) -> Array:
        squares = self.weights * (self.probabilities - self.data.frequencies) ** 2
        return np.append(self._deviance(slice(1)), squares[1:].sum(axis=(1, 2, 3)))


class ProfiledFit(Fit):
    """A fit of ``ProfiledMaps``, which knows what the maps absorb."""

    at: ProfiledMaps

    def _fisher(self, parameters: Array) -> Information:
        """Return Jᵀ W J, of the part of each Jacobian that no change of the map can mimic."""
        for name, steps in self.at.short.items():
            report_convergence(name, Convergence(False, steps))
        device, data, columns = self.device, self.data, spam_parameters(self.device.qubits)
        settings, blocks = [np.divmod(np.flatnonzero(shots), 3**data.qubits) for shots in data.shots], []
        for cell, jacobian in enumerate(jacobians(self.at, columns, settings)):
            if cell:
                _remove_absorbed(self.at.designs[cell - 1], jacobian, settings[cell])
            jacobian *= np.sqrt(self.at.weights[cell][settings[cell]])[..., None]
            flat = jacobian.reshape(-1, len(columns))
            blocks.append(flat.T @ flat)
        return Information(np.array(blocks), columns, device, device.own_parameters(data.sweeps, data.groups))

    @cached_property
    def misfits(self) -> Array:
        """A time loses the freedom of its map, and each cell that of the parameters which it helps to fix."""
        free, units = self.prior.free, np.diag(self.stratum_precisions)
        information = self.informed().information
        assert information is not None
        absorbed = np.array([np.vdot(self.covariance, information.matrix(free, unit)) for unit in units])
        absorbed[1:] += np.array([design.determination.parameters for design in self.at.designs])
        numbers = np.count_nonzero(self.data.shots, axis=(1, 2, 3)) * (2**self.data.qubits - 1)
        left = (1 - absorbed / numbers).clip(min=0)
        return self.at.misfits * np.column_stack([np.ones(len(left)), left, left])


def with_auxiliary_times(fit: Fit, calibration: Array, later: Array) -> Fit:
    """Extend a fit of the ``calibration`` alone to the start of one with those of the ``later`` tables that help."""
    if not (tables := _worth_their_cost(calibration, later)):
        return fit
    designs = [Design.from_table(table, *ideal_design(fit.device.qubits)) for table in tables]
    at = ProfiledMaps(fit.device, calibration_dataset([calibration, *tables]), designs)
    return ProfiledFit(at, fit.hypothesis, fit.prior)


def _remove_absorbed(design: Design, jacobian: Array, settings: tuple[Array, ...]) -> None:
    """Subtract from each column of (S, d, k) its own least-squares fit by a change of the map."""
    (_, dim, count), (rows, bases) = jacobian.shape, settings
    size, precision = _OUTCOMES_AT_ONCE // design.weights.size, _ABSORBED_PRECISION[dim.bit_length() - 1]
    for first in range(0, count, size):
        columns = np.moveaxis(jacobian[..., first : first + size], -1, 0)
        tables = np.zeros((len(columns), *design.shots.shape, dim))
        tables[:, rows, bases] = columns
        maps = design.solve(design.gradient(tables.reshape(-1, *design.weights.shape)), 1e-12, precision)
        columns -= design.predict(maps).reshape(tables.shape)[:, rows, bases]
