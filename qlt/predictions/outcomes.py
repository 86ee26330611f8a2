"""The probabilities of an experiment's outcomes, whether it was measured or not."""

from collections.abc import Sequence

import numpy as np

from qlt.algebra.pauli import tensor
from qlt.arrays import Array
from qlt.counts.pulses import pulsed_spam
from qlt.counts.sequences import PulseSequence
from qlt.counts.settings import basis_labels, preparation_labels
from qlt.device.model.apparatus import Apparatus
from qlt.device.model.ensemble import Ensemble
from qlt.errors import QltError
from qlt.estimates import Estimate
from qlt.notices import Notice
from qlt.predictions.draws import summarized, widened
from qlt.predictions.infidelity import without_dephasing
from qlt.predictions.learned import NO_CONSTANT_MODEL, Learned, require_duration
from qlt.progress import progress_bar
from qlt.threads import one_thread
from qlt.wording import listed

_DRAWS = 128


@one_thread
def outcomes_of(
    learned: Learned, time: float | Sequence[float] | Array, prep: str, basis: str, sequence: str
) -> tuple[Estimate, list[str]]:
    """Return the probabilities, (d,) for one time and (T, d) for several, and what to warn of."""
    times = _times(time, learned.time_unit)
    setting = (
        _index("prep", prep, preparation_labels(learned.qubits)),
        _index("basis", basis, basis_labels(learned.qubits)),
    )
    pulses = learned.sequence(sequence, times.min())
    if learned.unfit:
        raise QltError(f"nothing can be predicted, since {NO_CONSTANT_MODEL}")
    coherent = [qubit for qubit, axis in enumerate(basis) if axis != "Z" and prep[2 * qubit] != "Z"]
    if names := _unidentifiable(learned, pulses, basis, coherent):
        unknown = Estimate.bare(np.full((*np.shape(time), 2**learned.qubits), np.nan))
        return unknown, [
            Notice(
                "unidentifiable", f"This experiment cannot be predicted, since the counts leave open {listed(names)}."
            )
        ]

    draws, unechoed = learned.draws(_DRAWS), [qubit for qubit in learned.unechoed(pulses) if qubit in coherent]
    readings = [draws, *map(Ensemble.of, learned.fit.posterior.rivals if learned.fit.posterior else ())]
    if unechoed:
        hopeful = without_dephasing(draws.part("dynamics"), unechoed).arrays
        readings.append(draws.changed({f"dynamics.{name}": each for name, each in hopeful.items()}))
    sweeps = _like_sweeps(learned, pulses, set(basis) == {"Z"})
    chances = [_probabilities(each, times, pulses, setting, sweeps) for each in readings]
    estimate = widened(summarized(*chances, least=0, most=1), learned.discrepancy)
    # A device model's own warnings are those of its fit, which the user has seen.
    warnings = [
        *(learned.caveats if learned.analysis else ()),
        *learned.reach(times.max()),
        *learned.missing_echo(unechoed),
    ]
    return estimate if np.ndim(time) else estimate[0], warnings


def _times(time: object, time_unit: str | None) -> Array:
    given = np.array(time, dtype=object)
    if given.ndim > 1 or not given.size:
        raise QltError(f"time must be a number or a list of numbers; got the shape {given.shape}")
    for each in given.ravel():
        require_duration(each, time_unit, "time")
    return given.ravel().astype(float)


def _index(name: str, label: str, labels: Sequence[str]) -> int:
    if not isinstance(label, str) or label not in labels:
        letters = "Z+, Z-, X+, X-, Y+ or Y-" if name == "prep" else "X, Y or Z"
        raise QltError(f"{name} must name {letters} for each qubit, as in {labels[2]!r}; got {label!r}")
    return labels.index(label)


def _unidentifiable(learned: Learned, sequence: PulseSequence, basis: str, coherent: list[int]) -> list[str]:
    """Name the open numbers of an idle on which the experiment rests.

    What a drive leaves open shows in the interval.
    """
    if learned.fit.rotation is not None:
        return []
    unknown, read = learned.unidentifiable(sequence), [qubit for qubit, axis in enumerate(basis) if axis == "Z"]
    concerned = {"relaxation": read, "decoherence": coherent, "detunings": coherent}
    names = [(name, qubit) for kind, qubits in concerned.items() for name in unknown.get(kind, ()) for qubit in qubits]
    return [name for name, qubit in names if learned.qubits == 1 or name.endswith(f" {qubit + 1}")]


def _like_sweeps(learned: Learned, sequence: PulseSequence, decay: bool) -> list[int]:
    """Find the sweeps whose contrast and time offset the experiment borrows: its own, or else the most alike."""
    if learned.fit.posterior is None:
        return [0]
    likeness = {
        int(place): (
            sweep.sequence == sequence.label,
            (sweep.sequence == "free") == sequence.free,
            sweep.decay == decay,
        )
        for place, sweep in learned.fit.posterior.sweeps.items()
    }
    return [place for place, own in likeness.items() if own == max(likeness.values())]


def _probabilities(
    draws: Ensemble[Apparatus], times: Array, sequence: PulseSequence, setting: tuple[int, int], sweeps: list[int]
) -> Array:
    """Return probabilities (members, T, d).

    The best takes the mean of the ``sweeps``, and the draws take them in turn.
    """
    found = []
    with progress_bar("predicting", len(draws)) as bar:
        for member, each in enumerate(draws):
            own = [sweeps[member % len(sweeps)]] if member else sweeps
            states, effects = pulsed_spam(each.state, each.povm, each.pulses)
            maps = each.dynamics.maps(times + each.offsets[own].mean() * sequence.free, sequence.label)
            effects = effects.reshape(-1, *each.povm.shape)[setting[1]] @ _own_readout(each.contrast[own].mean(axis=0))
            found.append(maps @ (each.circuit @ states[setting[0]]) @ effects.T)
            bar.update()
    chances = np.clip(found, 0, 1)
    return chances / chances.sum(axis=-1, keepdims=True)


def _own_readout(contrast: Array) -> Array:
    """Return the PTM of a sweep's contrast and bias, halfway through it."""
    factors = []
    for logarithm, bias in contrast[:, 0] + contrast[:, 1] / 2:
        factors.append(np.diag([1, *[np.exp(logarithm)] * 3]))
        factors[-1][1:, 0] = np.exp(logarithm) * bias
    return tensor(factors)
