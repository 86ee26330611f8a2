"""The pulses of many waits, chosen together: each wait's own error, and the ZZ that its neighbours' pulses leave.

Costs are −ln of a process fidelity, so that those of independent errors add.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from qlt.arrays import Array
from qlt.counts.sequences import FREE, PulseSequence
from qlt.device.model.device import DEPOLARIZATION, OVERROTATION
from qlt.device.model.dynamics import Dynamics
from qlt.predictions.infidelity import infidelities
from qlt.predictions.trains import edges, even_label, fits, overlaps, periodic_label

_COUNTS = (*range(1, 17), *(2 * round(8 * 1.14**step) for step in range(1, 27)))
"""These counts of pulses are tried, up to 482. Beyond 16 a neighbouring count changes the error by less than 1%."""
_IDENTITY_COUNTS = (2, 4, 6, *sorted({4 * round(count / 4) for count in _COUNTS if count >= 8}))
"""Long trains are whole cycles of X and Y, since the errors of pulses about one axis would add up."""
_FEWEST_TO_STAGGER = 8
"""Among the counts up to this, four have no overlap with one another."""
_MOST_UNEVEN = 16
_ROOM = 2.0
"""Each pulse needs this many of its own lengths, for the model takes the noise to rest while it lasts."""
_PLAINER = 1e-3
"""A sequence with more pulses or a longer name must lower the cost by this share."""
_MOST_ROUNDS = 20
"""This bounds the passes over all couplings. None raises the cost, so stopping early still leaves a sound choice."""


@dataclass(frozen=True, eq=False)
class Candidates:
    """Candidates are what one qubit could be played during one wait. The first is no pulse."""

    labels: list[str]
    costs: Array
    start: float
    duration: float

    @property
    def edges(self) -> list[Array]:
        return [self.start + self.duration * edges(PulseSequence.parse(each, 1).trains[0]) for each in self.labels]


def candidates_for(dynamics: Dynamics, duration: float, coupled: bool, identity: bool = False) -> Candidates:
    """More pulses are tried until their own errors alone exceed all that they could still remove.

    With ``identity`` the pulses must undo one another, and turn about X and Y wherever their number allows it.
    """
    labels, costs = [FREE], [costs_of([dynamics], duration, FREE).item()]
    floor, each_pulse = _floor(dynamics, duration), 0.75 * dynamics.pi_pulses[0, DEPOLARIZATION]
    for count in _IDENTITY_COUNTS if identity else _COUNTS:
        # Once a qubit has decayed, a further error costs less.
        price = count * each_pulse * max(4 - np.exp(min(costs)), 0) / 3 + _PLAINER * min(costs)
        pointless = price > min(costs) - floor and count > _FEWEST_TO_STAGGER * coupled
        if pointless or count * _ROOM * dynamics.pulse_length > duration:
            break
        for rank, label in enumerate(_labels(count, dynamics, coupled, identity)):
            if fits(PulseSequence.parse(label, 1).trains[0], duration, dynamics.pulse_length):
                labels.append(label)
                cost = costs_of([dynamics], duration, label).item()
                costs.append(cost * (1 + _PLAINER * (rank + np.log2(count + 1))))
    return Candidates(labels, np.array(costs), 0.0, duration)


def _labels(count: int, dynamics: Dynamics, coupled: bool, identity: bool) -> Iterator[str]:
    """List the labels to try, the plainest first."""
    alternating = count % 4 == 0 and (identity or count <= 8 or dynamics.pi_pulses[0, OVERROTATION] != 0)
    yield even_label(count, alternating)
    if 2 < count <= _MOST_UNEVEN and not identity:
        yield f"udd{count}"
        if coupled and count % 2:
            yield periodic_label(count)


def costs_of(draws: Iterable[Dynamics], duration: float, label: str) -> Array:
    """Return −ln of the process fidelity of one qubit's wait under these pulses, for each draw."""
    return cost_of(infidelities(draws, duration, PulseSequence.parse(label, 1)))


def cost_of(infidelity: Array) -> Array:
    return -np.log1p(-infidelity.clip(0, 1 - 1e-12))


def _floor(dynamics: Dynamics, duration: float) -> float:
    """Return what the qubit's own decays cost, whatever its pulses."""
    stride = len(dynamics.generator) // 4
    return -float(np.log(np.mean(np.exp(duration * dynamics.generator.diagonal()[::stride].clip(max=0)))))


def coupling_costs(size: float, first: Candidates, second: Candidates) -> Array:
    """Return the cost of h Z ⊗ Z with that h, for each pair of candidates.

    A phase that passes an eighth of a turn is not allowed to come back, since a slight error of h would spoil that.
    """
    phases = abs(size * overlaps(first.edges, second.edges))
    return -2 * np.log(np.cos(phases.clip(max=np.pi / 4))) + 2 * (phases - np.pi / 4).clip(min=0)


def cheapest(waits: Sequence[Candidates], couplings: Mapping[tuple[int, int], Array]) -> list[int]:
    """Choose a candidate for each wait. Both ends of each coupling are chosen anew in turn, until nothing improves."""
    chosen = [int(each.costs.argmin()) for each in waits]
    neighbours: list[dict[int, Array]] = [{} for _ in waits]
    for (first, second), costs in couplings.items():
        neighbours[first][second], neighbours[second][first] = costs, costs.T

    def given_the_rest(wait: int, partner: int) -> Array:
        others = (costs[:, chosen[other]] for other, costs in neighbours[wait].items() if other != partner)
        return sum(others, start=waits[wait].costs)

    for _ in range(_MOST_ROUNDS):
        before = list(chosen)
        for (first, second), costs in couplings.items():
            joint = costs + given_the_rest(first, second)[:, None] + given_the_rest(second, first)
            chosen[first], chosen[second] = divmod(int(joint.argmin()), joint.shape[1])
        if chosen == before:
            break
    return chosen
