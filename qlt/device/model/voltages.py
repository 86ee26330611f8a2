"""The scale of voltages: the two points of the IQ plane that stand for |0⟩ and |1⟩, for each sweep or for all.

This is only the frame in which the device model starts. It fits each scale again, with everything else.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qlt.arrays import Array
from qlt.counts.readings import LEVEL_2, Readings
from qlt.counts.sequences import AXES, PulseSequence
from qlt.counts.settings import BASES, PREPARATIONS
from qlt.device.model.pilot import LEAST_POINTS, Pilot, pilots

_ALONG = np.array([[(label[0] == basis) * (1 if label[1] == "+" else -1) for basis in BASES] for label in PREPARATIONS])
_IDEAL = np.insert(_ALONG, LEVEL_2, -1, axis=0)
"""This is ⟨P⟩ by preparation and basis, without a wait."""
_SLACK, _DEVIATIONS = 0.05, 4.0
"""Two scales agree within so many errors, to which this share of the swing is added for pulses and a warm qubit."""
_UNSEEN = 1e6
"""The variance, in units of the noise's, of an end that a short curve does not show. Its root is that of a
beginning for which the first point stands in."""


class Anchors(NamedTuple):
    """Points of the IQ plane at which ⟨P⟩ is roughly known."""

    ideal: Array
    points: Array
    variances: Array

    @classmethod
    def joined(cls, parts: Sequence["Anchors"]) -> "Anchors":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def scale(self) -> "Scale | None":
        """Fit the scale by weighted least squares. None if the anchors do not tell |0⟩ from |1⟩."""
        if len(np.unique(self.ideal)) < 2:
            return None
        weights = 1 / (self.variances + (_SLACK * np.std(self.points)) ** 2)
        centred = self.ideal - np.average(self.ideal, weights=weights)
        swing = (weights * centred) @ self.points / (weights @ centred**2)
        middle = np.average(self.points - swing * self.ideal, weights=weights)
        return Scale(complex(middle), complex(swing)) if swing else None

    def agree_with(self, scale: "Scale") -> bool:
        misses = abs(scale.middle + scale.swing * self.ideal - self.points) ** 2
        return bool((misses < _DEVIATIONS**2 * (self.variances + (_SLACK * abs(scale.swing)) ** 2)).all())


class Scale(NamedTuple):
    """A voltage is ``middle`` + ``swing`` ⟨P⟩."""

    middle: complex
    swing: complex

    def expectations(self, rows: Readings) -> Array:
        return ((_points(rows) - self.middle) / self.swing).real

    def errors(self, rows: Readings, noise: float) -> Array:
        """Return the errors of the expectations, from the rows' own errors or else from this size of the noise."""
        axis = np.array([self.swing.real, self.swing.imag]) / abs(self.swing)
        if rows.errors is None:
            return np.full(len(rows.times), noise / abs(self.swing))
        return np.linalg.norm(rows.errors * axis[: rows.errors.shape[1]], axis=1) / abs(self.swing)


@dataclass(frozen=True, eq=False)
class VoltageSweep:
    """Waits of one sequence that were read with one gain. It has a curve for each preparation and basis."""

    parts: tuple[Readings, ...]
    """One for each job."""
    calibration: tuple[Readings, ...] = ()

    @cached_property
    def points(self) -> Array:
        return np.concatenate([_points(part) for part in self.parts])

    @cached_property
    def axis(self) -> complex:
        """The direction in the IQ plane along which the points spread most."""
        return complex(np.exp(0.5j * np.angle(np.sum((self.points - self.points.mean()) ** 2))))

    @cached_property
    def curves(self) -> dict[tuple[int, int], list[Pilot]]:
        """The pilot curves by preparation and basis, along ``axis`` from the mean point."""
        times = np.concatenate([part.times for part in self.parts])
        settings = np.vstack([np.hstack([part.preparations, part.bases]) for part in self.parts])
        values = ((self.points - self.points.mean()) / self.axis).real
        chosen = {tuple(setting): (settings == setting).all(axis=1) for setting in np.unique(settings, axis=0)}
        return {setting: pilots(times[own], values[own]) for setting, own in chosen.items()}

    @cached_property
    def fitted_noise(self) -> float | None:
        return noise_of([each[-1] for each in self.curves.values()])

    @cached_property
    def noise(self) -> float:
        """The noise of one point.

        Where nothing shows it, a tenth of the points' spread, which the fit then corrects.
        """
        if errors := [part.errors.ravel() for part in self.parts if part.errors is not None]:
            return float(np.sqrt(np.mean(np.concatenate(errors) ** 2)))
        return self.fitted_noise or float(np.std(self.points)) / 10 or 1.0

    @cached_property
    def silent(self) -> bool:
        """Its curves are flat and alike, and no calibration says what level that is."""
        if calibration := self.calibrated:
            scale = calibration.scale()
            if scale and abs(scale.swing) > _DEVIATIONS * self.noise:
                return False
        if self.fitted_noise is None:
            return bool(np.std(self.points) <= 1e-12 * abs(self.points).max())
        levels = [each[0].values.mean() for each in self.curves.values()]
        return all(len(each) == 1 for each in self.curves.values()) and bool(np.ptp(levels) < _DEVIATIONS * self.noise)

    @cached_property
    def calibrated(self) -> Anchors | None:
        parts = [
            Anchors(_IDEAL[rows.preparations, rows.bases][:, 0], _points(rows), np.full(len(rows.times), self.noise**2))
            for rows in self.calibration
        ]
        return Anchors.joined(parts) if parts else None

    @cached_property
    def anchors(self) -> Anchors:
        """Where each curve begins, and where it ends: at |0⟩ for a free decay in Z, or else in the middle."""
        train, parts = PulseSequence.parse(str(self.parts[0].sequences[0]), 1).trains[0], []
        for (preparation, basis), found in self.curves.items():
            pilot, letter = found[min(1, len(found) - 1)], "XYZ"[basis]
            flips = sum(letter != "XY"[bool(AXES[pulse.axis] % np.pi)] for pulse in train)
            ideal = _IDEAL[preparation, basis] * (-1) ** flips, letter == "Z" and not (train or pilot.oscillates)
            values, variances = pilot.ends()
            if len(found) == 1:
                values, variances = (
                    np.full(2, pilot.values[pilot.times.argmin()]),
                    np.array([_UNSEEN**0.5 if pilot.times.min() else 1, _UNSEEN]),
                )
            parts.append(Anchors(np.array(ideal), self.points.mean() + self.axis * values, variances * self.noise**2))
        return Anchors.joined(parts)

    @cached_property
    def scale(self) -> Scale:
        """The sweep's own scale. No point lies far beyond it, though a fringe may begin anywhere in its swing."""
        anchors = Anchors.joined([self.anchors, *filter(None, [self.calibrated])])
        scale = anchors.scale() or Scale(complex(self.points.mean()), self.axis * self.noise)
        reach = abs(((self.points - scale.middle) / scale.swing).real).max() - 3 * self.noise / abs(scale.swing)
        return scale._replace(swing=scale.swing * max(reach, 1))


def with_calibration(sweep: VoltageSweep, calibration: Sequence[Readings]) -> VoltageSweep:
    """Return the sweep with these calibration points, unless they contradict it."""
    both = replace(sweep, calibration=(*sweep.calibration, *calibration))
    both.__dict__.update(curves=sweep.curves)
    assert both.calibrated is not None
    return both if both.anchors.agree_with(both.scale) and both.calibrated.agree_with(both.scale) else sweep


def shared_scale(sweeps: Sequence[VoltageSweep]) -> Scale | None:
    """Return the one scale of all these sweeps, if they agree."""
    anchors = Anchors.joined([each for sweep in sweeps for each in (sweep.anchors, sweep.calibrated) if each])
    scale = sweeps[0].scale if len(sweeps) == 1 else anchors.scale()
    return scale if len(sweeps) == 1 or (scale and anchors.agree_with(scale)) else None


def noise_of(curves: Sequence[Pilot]) -> float | None:
    """Return the root of the variance's posterior mean, which allows for few points.

    None if the curves are too short.
    """
    long = [each for each in curves if len(np.unique(each.times)) >= LEAST_POINTS]
    freedom = sum(each.freedom for each in long)
    return float(np.sqrt(sum(each.squares for each in long) / max(freedom - 2, 1))) if long else None


def _points(rows: Readings) -> Array:
    return rows.values @ np.array([1, 1j])[: rows.values.shape[1]]
