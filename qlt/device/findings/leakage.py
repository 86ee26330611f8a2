"""Leakage and seepage as Wood and Gambetta define them, the lifetime of level 2, and what leakage could hide."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import expm

from qlt.algebra.pauli import tensor
from qlt.algebra.propagator import Propagator
from qlt.arrays import Array
from qlt.counts.readings import LEVEL_2, Readings
from qlt.device.findings.bounds import lifetimes
from qlt.device.findings.quantities import Quantities, unidentifiable
from qlt.device.findings.sweeps import fitted
from qlt.device.fitting.leaks import LeakSignal
from qlt.device.fitting.posterior import Fit
from qlt.device.model.space import LEAKED, MOST_LEAKY_QUBITS
from qlt.device.model.terms import LEAKAGE, LEAKAGE_COUPLING, SEEPAGE, find
from qlt.device.results import LeakChannel, ThirdLevel
from qlt.estimates import NORMAL_95, Estimate, normal_estimate
from qlt.notices import Notice
from qlt.wording import listed

_DEPTHS = 3
"""So many of the depths that would show an unseen leakage are named."""
_NEARLY = 0.9
"""Depths that show this share of the largest signal are as good as the best, and the shorter ones are taken."""


def third_level(quantities: Quantities, signals: tuple[LeakSignal, ...]) -> tuple[Estimate, ThirdLevel | None]:
    """Return the leakage, and all else that is known of level 2.

    Nothing is known unless level 2 was measured, or a gate gave ``signals``.
    """
    fit = quantities.fit
    device, data = fit.device, fit.data
    unknown, each = Estimate.bare(np.array(np.nan)), Estimate.bare(np.full(device.qubits, np.nan))
    looked = bool(signals) and (data.gates or data.resolves.any())
    if not (looked or device.space.levels == 3):
        return unknown, None
    ways = tuple(_channels(fit))
    limit, depths = _unseen(signals) if looked and not ways else (np.nan, ())
    leakage = Estimate(*np.array([0, limit / NORMAL_95, 0, limit])) if np.isfinite(limit) else unknown
    if device.space.levels == 2:
        return leakage, ThirdLevel(unknown, each, (), None, depths)
    (out, back), (by_out, by_back) = _transfers(fit)
    leakage = _estimate(fit, out, by_out) if ways else leakage
    decays = np.eye(len(device.vector))[[find(device.terms, SEEPAGE, qubit) for qubit in range(device.qubits)]]
    # Where level 2 stays empty, its decay is only what the prior allows.
    unseen = fit.std(decays) ** 2 > (decays @ fit.prior.width) ** 2 / 8
    unseen = unidentifiable(fit, decays) | (unseen & (not data.raised.any()))
    seepage = unknown if unseen.all() and not ways else _estimate(fit, back, by_back, bool(ways))
    confusion = fitted(fit, device.index["confusion"]) if data.resolved is not None else None
    confusion = confusion and replace(confusion, low=confusion.low.clip(min=0))
    return leakage, ThirdLevel(seepage, lifetimes(quantities, decays, unseen), ways, confusion, depths)


def _estimate(fit: Fit, value: float, gradient: Array, however_wide: bool = False) -> Estimate:
    """Seepage is a mean over states that leakage may never reach, so with leakage it is given ``however_wide``."""
    weights = np.pad(gradient, (0, len(fit.device.vector) - len(gradient)))[None]
    estimate = normal_estimate(
        np.array([np.nan if unidentifiable(fit, weights)[0] and not however_wide else value]), fit.std(weights)
    )[0]
    return replace(estimate, low=np.asarray(estimate.low.clip(min=0)))


def _transfers(fit: Fit, terms: Array | None = None) -> tuple[Array, Array]:
    """L₁ and L₂, and their gradients by the terms: for one gate, or as rates. Of some leakage ``terms``, or of all."""
    device, space, qubits = fit.device, fit.device.space, fit.device.qubits
    rows, inside = space.coordinates(5), np.zeros(space.size)
    inside[rows] = tensor([np.array([[1.0, 0, 0, 0, -1]])] * qubits)[0]
    # The identity on two levels and on three, beside defects that are fully mixed.
    lower, whole = np.zeros((2, space.size))
    lower[0], whole[rows] = 2**qubits, tensor([np.append(LEAKED + np.array([2, 0, 0, 0]), 1)[None]] * qubits)[0]
    states = np.array([lower / 2**qubits, (whole - lower) / (3**qubits - 2**qubits)])
    effects = np.array([np.eye(space.size)[0] - inside, inside])
    present = np.flatnonzero(fit.hypothesis.present)
    if terms is not None:
        present = present[[not device.terms[index].leaks or index in terms for index in present]]
    changes = device.generators(present)
    total = np.tensordot(device.values[present], changes, axes=1)
    if fit.data.gates:
        propagator = Propagator(total, 1.0)
        _, vectors, inverse = propagator.eigen
        changes = (vectors @ (inverse @ changes @ vectors * propagator.response(np.ones(1))) @ inverse).real
        total = expm(total)
    gradients = np.zeros((2, len(device.terms)))
    gradients[:, present] = np.einsum("xi,kij,xj->xk", effects, changes, states, optimize=True)
    return np.einsum("xi,ij,xj->x", effects, total, states), gradients


def _channels(fit: Fit) -> Iterator[LeakChannel]:
    terms = fit.device.terms
    found = {(t.operator.split(" (")[0], t.coherent) for t in terms if t.kind in (LEAKAGE, LEAKAGE_COUPLING)}
    for name, coherent in sorted(found):
        own = [t.leaks and t.operator.split(" (")[0] == name and (t.kind != LEAKAGE) == coherent for t in terms]
        (share, _), (gradient, _) = _transfers(fit, np.flatnonzero(own))
        yield LeakChannel(name, coherent, _estimate(fit, share, gradient))


def _unseen(signals: tuple[LeakSignal, ...]) -> tuple[float, tuple[int, ...]]:
    """Return the most leakage that the counts allow, and the depths at which that would show best."""
    limits = [(*signal.limit(), signal.channel.share) for signal in signals]
    size, curve, share = max(limits, key=lambda each: each[0] * each[2])
    best = np.flatnonzero(curve >= _NEARLY * curve.max())[:_DEPTHS] + 1
    return size * share, tuple(best.tolist()) if signals[0].gates else ()


def leakage_remarks(leakage: Estimate, level: ThirdLevel | None, fit: Fit) -> Iterator[str]:
    if level and level.channels:
        ways = listed([f"{each.name} ({'coherent' if each.coherent else 'incoherent'})" for each in level.channels])
        unit = "gate" if fit.data.gates else "time unit"
        how = "" if fit.data.resolves.any() else " With two outcomes, this rests on level 2 being read as 1."
        yield Notice(
            "leakage",
            f"Population leaks to level 2 by {ways}: {leakage.value:.2%} per {unit}, averaged over the states.{how}",
        )


def level_2_remarks(readings: tuple[Readings, ...]) -> Iterator[str]:
    """Say how the rows with a third level are counted."""
    if resolving := [each for each in readings if each.resolves_level_2]:
        qubits = resolving[0].qubits
        leaked = (np.indices((3,) * qubits) == 2).any(axis=0).ravel()
        totals = np.vstack([each.values[(each.preparations != LEVEL_2).all(axis=1)] for each in resolving]).sum(axis=0)
        share = f" It is in {totals[leaked].sum() / totals.sum():.2%} of their shots." if totals.any() else ""
        if qubits <= MOST_LEAKY_QUBITS:
            yield Notice("level_2_counted", f"The maps, the generator and the verdict count the outcome 2 as 1.{share}")
        else:
            yield Notice(
                "level_2_counted",
                f"On {qubits} qubits, every stage counts the outcome 2 as 1, so leakage may pass for other errors."
                f"{share} Analyse one or two qubits at a time to measure it.",
            )
    if any((each.preparations == LEVEL_2).any() for each in readings):
        small = readings[0].qubits <= MOST_LEAKY_QUBITS
        yield Notice(
            "level_2_prepared",
            f"The rows that prepare level 2 are {'for the device model alone' if small else 'not analysed'}.",
        )
