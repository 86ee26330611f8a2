"""All the tests of one experiment, and how they share the level."""

from dataclasses import dataclass, replace

import numpy as np

from qlt.algebra.pauli import qubits_of
from qlt.device.findings.causes import Explanation
from qlt.device.findings.revivals import Revival
from qlt.estimators.maps.series import MapSeries
from qlt.inference.verdict.directions import assess_directions
from qlt.inference.verdict.negativity import NegativityTest, assess_negativity
from qlt.inference.verdict.revival import RevivalTest, assess_plane_revival, assess_revival
from qlt.inference.verdict.wander import MapWander
from qlt.inference.verdict.windows import find_windows
from qlt.seeds import random_stream

LEVEL = 0.05
NEGATIVITY_SHARE, _REVIVAL_SHARE, _CAUSE_SHARE = 0.6, 0.1, 0.05
"""These are shares of the level (a weighted Bonferroni correction). Trace distances and the qubits' own signals each
get the second, and divide the first between them where that test cannot be made. The rest is a margin: the null is
drawn around estimated probabilities, and where these are near 0 or 1 it gives up to 1.4 times its nominal alarms."""
_DIRECTIONS_SHARE = 0.5
"""The directions get this part of the negativity's share, and the windows get the rest."""
_SAMPLES = {1: 999, 2: 999, 3: 299, 4: 49}
"""The null has at most so many samples, by qubits, as far as their cost allows."""
_PILOT = {1: 100, 2: 48, 3: 12, 4: 12}
"""So many draws give the noise its scale. Fewer cost power and not level, as the revival test takes Student's t."""


@dataclass(frozen=True)
class Evidence:
    negativity: NegativityTest | None
    distances: RevivalTest | None
    signals: tuple[Revival, ...]
    explanations: tuple[Explanation, ...]
    steady: bool
    """The null holds no wander."""

    @property
    def p_value(self) -> float:
        general = (
            self.negativity.p_value / NEGATIVITY_SHARE if self.negativity else 1,
            self.distances.p_value / _revival_share(self.negativity is not None) if self.distances else 1,
        )
        causes = (each.p_value / _CAUSE_SHARE for each in self.explanations)
        return float(min(1, *general, *map(self._corrected, self.signals), *causes))

    @property
    def risen(self) -> list[Revival]:
        """The signals whose rise is significant, the largest first."""
        found = list(dict.fromkeys(each.revival for each in self.explanations if each.revival))
        plain = [each for each in self.signals if self._corrected(each) <= LEVEL]
        found += [each for each in plain if (each.qubit, each.signal) not in {(f.qubit, f.signal) for f in found}]
        return sorted(found, key=lambda each: each.values[0] - each.values[1])

    @property
    def detectable_revival(self) -> float:
        """The least visible revival of a trace distance, or of the typical signal; infinite if there is no such
        test."""
        typical = np.median([each.detectable for each in self.signals] or np.inf)
        return float(min(typical, self.distances.detectable_revival if self.distances else np.inf))

    def _corrected(self, signal: Revival) -> float:
        p_value = signal.steady_p_value if self.steady else signal.p_value
        return p_value * len(self.signals) / _revival_share(self.negativity is not None)


class GeneralTests:
    """The two tests that need no model, on one series of maps."""

    def __init__(self, series: MapSeries, seed: int, samples: int | None) -> None:
        qubits = qubits_of(series.ptm)
        self._series, self._seed, self._samples = series, seed, samples or _SAMPLES[qubits]
        self._complete = series.select(series.complete)
        self._pilot = series.noise.draw(random_stream(seed, "verdict pilot"), _PILOT[qubits], fresh=True)
        self.windows = find_windows(self._complete) if len(self._complete.times) > 1 else None

    def negativity(self, wander: MapWander, sensitivity: bool) -> NegativityTest | None:
        if self.windows is None:
            return None
        series, own, pilot = self._complete, wander.select(self._series.complete), self._pilot[:, self._series.complete]
        rng, level, share = random_stream(self._seed, "wander pilot"), LEVEL * NEGATIVITY_SHARE, 1 - _DIRECTIONS_SHARE
        pilot = pilot + own.draw(rng, series.ptm, len(pilot), typical=True)
        lasting = assess_directions(series, self.windows, pilot, own, rng)
        lasting = replace(lasting, p_value=lasting.p_value / _DIRECTIONS_SHARE)
        sensitivity = sensitivity and lasting.p_value > level
        test = assess_negativity(
            series, self.windows, pilot, self._samples, self._seed, share * level, own, sensitivity
        )
        # The windows say more closely where divisibility fails.
        shown = lasting if lasting.p_value <= level and not test.intervals else test
        return replace(shown, p_value=min(test.p_value / share, lasting.p_value))

    def distances(self, wander: MapWander) -> RevivalTest | None:
        level = LEVEL * _revival_share(self.windows is not None)
        if test := assess_revival(self._series, self._pilot, level, wander):
            return test
        # A plane can prove a revival, but one that it does not show may lie along the third axis.
        plane = assess_plane_revival(self._series, self._pilot, level, wander)
        return plane if plane and plane.p_value <= level else None


def _revival_share(with_negativity: bool) -> float:
    return _REVIVAL_SHARE + (0 if with_negativity else NEGATIVITY_SHARE / 2)
