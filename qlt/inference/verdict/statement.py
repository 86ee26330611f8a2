"""A verdict in plain words."""

from dataclasses import dataclass

import numpy as np

from qlt.arrays import Array
from qlt.device.findings.revivals import Revival
from qlt.device.results import Cause, Drift
from qlt.inference.results import Verdict
from qlt.inference.verdict.evidence import Evidence
from qlt.inference.verdict.wander import MapWander
from qlt.wording import listed, p_value_text

_MOST_INTERVALS = 4
_UNCALIBRATED = "SPAM was not calibrated: errors of more than a few percent could also cause this."
_ASSUMES_IDLE = "With so few settings, this assumes that no drive or heating that changes in time acts on the qubit."
_LIFETIMES = {"coherence": "T2", "population": "T1"}
_HERTZ = {"s": 1.0, "ms": 1e3, "µs": 1e6, "ns": 1e9}


@dataclass(frozen=True)
class Circumstances:
    times: Array
    evidence: Evidence
    """The evidence. For a verdict that lies between memory and drift, that against shot noise alone."""
    wander: MapWander
    drift: Drift
    few_waits: bool


def state(verdict: Verdict, time_unit: str | None, uncalibrated: bool, given: Circumstances | None = None) -> str:
    unit = {"us": "µs"}.get(time_unit or "", time_unit or "")
    if verdict.result == "non_markovian":
        sentences = [*_found(verdict, unit, given), *[_UNCALIBRATED] * uncalibrated]
    elif verdict.result == "undetermined" and given:
        sentences = _memory_or_drift(unit, given)
    else:
        sentences = _not_found(verdict, unit, given)
    if verdict.missing:
        sentences.append(
            f"A full test, and a full generator, would need what is missing: {'; '.join(verdict.missing)}."
        )
    return " ".join(sentences)


def beside_the_test(verdict: Verdict, time_unit: str | None) -> list[str]:
    """Return the memory in the device model that the verdict's own statement does not name."""
    sentences, unit = [], {"us": "µs"}.get(time_unit or "", time_unit or "")
    if verdict.causes and verdict.result != "non_markovian":
        sentences.append(f"In the device model, {_causes(verdict.causes, unit)}.")
    if verdict.correlated_noise:
        qubits = listed([str(qubit) for qubit in verdict.correlated_noise])
        sentences.append(
            f"The frequency noise of qubit {qubits} is correlated in time. A free wait under such noise is divisible,"
            " but pulses can undo part of it."
        )
    return sentences


def _found(verdict: Verdict, unit: str, given: Circumstances | None) -> list[str]:
    risen = given.evidence.risen if given else []
    findings = [_causes(verdict.causes, unit)] if verdict.causes else []
    findings += [_rise(each, unit) for each in risen[: 1 if verdict.causes else 2]]
    findings.append(f"the evolution is not CP-divisible {_spans(verdict.intervals, unit)}")
    sentences = [f"Non-Markovian ({p_value_text(verdict.p_value or 0)}): {findings[0]}."]
    sentences += [f"{each[0].upper()}{each[1:]}." for each in findings[1:]]
    if verdict.negative_rate is not None:
        sentences.append(
            f"The strongest significant violation is a mean rate of about {_rate(verdict.negative_rate, unit)}."
        )
    if verdict.revival is not None and not risen:
        sentences.append(f"The trace distance between two preparations grows again, by {verdict.revival:.2g}.")
    if given and not given.evidence.negativity and not given.evidence.distances:
        sentences.append(_ASSUMES_IDLE)
    return sentences + (_trend(unit, given) if given and not verdict.causes else [])


def _causes(causes: tuple[Cause, ...], unit: str) -> str:
    parts = []
    for qubit in dict.fromkeys(cause.qubit for cause in causes):
        kinds = dict.fromkeys(cause.kind for cause in causes if cause.qubit == qubit)
        groups = ([each for each in causes if (each.qubit, each.kind) == (qubit, kind)] for kind in kinds)
        parts.append(f"qubit {qubit} " + ", and ".join(_systems(group, unit) for group in groups))
    return "; ".join(parts)


def _systems(causes: list[Cause], unit: str) -> str:
    """Describe the hidden systems of one kind on one qubit."""
    frequencies = listed([_frequency(float(each.frequency.value), float(each.frequency.std), unit) for each in causes])
    systems = "a hidden two-level system" if len(causes) == 1 else f"{len(causes)} hidden two-level systems"
    if causes[0].kind == "dispersive":
        return f"beats against {systems}, ζ = {frequencies}"
    return f"exchanges its excitation with {systems}, at {frequencies}"


def _frequency(value: float, std: float, unit: str) -> str:
    """
    >>> _frequency(0.05971, 0.00017, "µs"), _frequency(0.0025, 0.0001, "ns"), _frequency(0.25, 0.03, "gates")
    ('59.7 ± 0.2 kHz', '2.5 ± 0.1 MHz', '0.25 ± 0.03 cycles per gate')
    """
    name = f"cycles per {unit.replace('gates', 'gate') or 'unit of time'}"
    if unit in _HERTZ:
        thousands = int(np.clip(np.log10(value * _HERTZ[unit]) // 3, 0, 3))
        factor, name = _HERTZ[unit] / 1000**thousands, ("Hz", "kHz", "MHz", "GHz")[thousands]
        value, std = factor * value, factor * std
    if not 0 < std < np.inf:
        return f"{value:.3g} {name}"
    digits = max(0, -int(np.floor(np.log10(float(f"{std:.0e}")))))
    return f"{value:.{digits}f} ± {std:.{digits}f} {name}"


def _rise(rise: Revival, unit: str) -> str:
    (low, high), (first, last) = rise.values, rise.times
    between = f"between t = {first:.4g} and {last:.4g} {unit}".rstrip()
    between += ", as means over neighbouring waits" * (not np.allclose(rise.centres, rise.times))
    return f"the {rise.signal} of qubit {rise.qubit + 1} revives from {low:.2f} to {high:.2f} {between}"


def _trend(unit: str, given: Circumstances) -> list[str]:
    """Return what a slow change of the device would have to be, unless the order of the jobs rules it out."""
    drift, negativity, risen = given.drift, given.evidence.negativity, given.evidence.risen
    if drift.in_order_of_wait is False:
        mixture = " Drift was found between them, though, and a mean over different devices can itself have memory."
        return [
            "The jobs did not follow the waits, so a slow trend is no cause." + mixture * (drift.result == "detected")
        ]
    if risen and (factor := risen[0].slowing) is not None:
        size = f"{_LIFETIMES[risen[0].signal]} of qubit {risen[0].qubit + 1} had grown by a factor of {factor:.2g}"
    elif negativity and negativity.intervals:
        size = f"a decay rate had fallen by {_rate(negativity.needed_trend, unit)} or more"
    else:
        size = "the decay had slowed enough to undo that much"
    order = "were" if drift.in_order_of_wait else "may have been"
    return [
        f"Drift would look the same if {size} between those waits, as the counts {order} taken in order of wait.",
        "A run in two or more shuffled passes would settle that.",
    ]


def _memory_or_drift(unit: str, given: Circumstances) -> list[str]:
    evidence = given.evidence
    if evidence.risen:
        rise = evidence.risen[0]
        finding = _rise(rise, unit)
        wander = f"its {_LIFETIMES[rise.signal]} wandered" + f" by {rise.wander:.0%} or more" * (rise.wander > 0.01)
    else:
        spans = [span for test in (evidence.negativity, evidence.distances) if test for span in test.intervals]
        finding = f"the evolution is not CP-divisible {_spans(tuple(sorted(spans)[:1]), unit)}"
        wander = "the decay rates wandered"
    doubt = (
        f"{len(given.times)} waits are too few to tell"
        if given.few_waits
        else "the wander would be far beyond the ordinary"
    )
    return [
        f"Memory or drift: {finding}, which shot noise does not explain ({p_value_text(evidence.p_value)}).",
        f"It would look the same if {wander} from wait to wait, and {doubt}.",
        "More waits, closer together and in two or more shuffled passes, would settle it.",
    ]


def _not_found(verdict: Verdict, unit: str, given: Circumstances | None) -> list[str]:
    sentences = [
        f"No memory was detected ({p_value_text(verdict.p_value or 1)}){_weak_part(verdict, unit, given)}.",
        "So a negative fitted rate here is no evidence of it.",
    ]
    if verdict.detectable_rate is not None and verdict.detectable_interval is not None:
        rate, span = _rate(verdict.detectable_rate, unit), _spans((verdict.detectable_interval,), unit)
        sentences.append(
            f"A rate below about {rate}, held {span}, would have been seen; a weaker or briefer one may not."
        )
    wander = zip(given.wander.names, given.wander.sizes, strict=True) if given else ()
    if seen := [f"{name} by about {size.quantile(0.5):.0%}" for name, size in wander if size.certain]:
        sentences.append(f"The test allows for what wanders from wait to wait: {listed(seen)}.")
    return sentences


def _weak_part(verdict: Verdict, unit: str, given: Circumstances | None) -> str:
    """Return the clause for the times that the full test did not cover."""
    where = ""
    if verdict.tested and given:
        ends = np.reshape([given.times[0], *np.ravel(verdict.tested), given.times[-1]], (-1, 2))
        if not (gaps := tuple((first, last) for first, last in ends.tolist() if first < last)):
            return ""
        where = f"{_spans(gaps, unit)} "
    elif verdict.detectable_rate is not None:
        return ""
    if verdict.detectable_revival is None or verdict.detectable_revival >= 1:
        return f", but {where}nothing could be tested"
    signals = given.evidence.signals if given and not given.evidence.distances else ()
    what = f" of {' or '.join(dict.fromkeys(each.signal for each in signals))}" * bool(signals)
    return f", but {where}only a revival{what} by {verdict.detectable_revival:.2g} or more could have been seen"


def _spans(intervals: tuple[tuple[float, float], ...], unit: str) -> str:
    spans = [f"from t = {first:.4g} to {last:.4g} {unit}".rstrip() for first, last in intervals]
    if len(spans) > _MOST_INTERVALS:
        spans[_MOST_INTERVALS - 1 :] = [f"in {len(spans) - _MOST_INTERVALS + 1} later intervals"]
    return " and ".join(spans)


def _rate(rate: float, unit: str) -> str:
    return f"{rate:.2g}".replace("-", "−", 1) + (f"/{unit}".replace("gates", "gate") if unit else " per unit of time")
