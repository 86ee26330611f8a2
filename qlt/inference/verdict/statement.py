"""A verdict in plain words."""

from qlt.inference.results import Verdict

_MOST_INTERVALS = 4
_DRIFT = "Drift of the device between circuits, or imperfect rotations, would look the same."
_UNCALIBRATED = "SPAM was not calibrated: errors of more than a few percent could also cause this."


def state(verdict: Verdict, time_unit: str | None, uncalibrated: bool) -> str:
    unit = {None: "", "us": "µs"}.get(time_unit, time_unit)
    sentences = (
        _found(verdict, unit or "", uncalibrated)
        if verdict.result == "non_markovian"
        else _not_found(verdict, unit or "")
    )
    if verdict.missing:
        sentences.append(
            f"A full test, and a full generator, would need what is missing: {'; '.join(verdict.missing)}."
        )
    return " ".join(sentences)


def _found(verdict: Verdict, unit: str, uncalibrated: bool) -> list[str]:
    spans = [_span(interval, unit) for interval in verdict.intervals]
    if len(spans) > _MOST_INTERVALS:
        spans[_MOST_INTERVALS - 1 :] = [f"in {len(spans) - _MOST_INTERVALS + 1} later intervals"]
    p_value = "p < 1e-06" if (verdict.p_value or 0) < 1e-6 else f"p = {verdict.p_value:.2g}"
    sentences = [f"Non-Markovian ({p_value}): the evolution is not CP-divisible {' and '.join(spans)}."]
    if verdict.negative_rate is not None:
        sentences.append(
            f"The strongest significant violation is a mean rate of about {_rate(verdict.negative_rate, unit)}."
        )
    if verdict.revival is not None:
        sentences.append(f"The trace distance between two preparations grows again, by {verdict.revival:.2g}.")
    return [*sentences, _DRIFT, *[_UNCALIBRATED] * uncalibrated]


def _not_found(verdict: Verdict, unit: str) -> list[str]:
    sentences = [
        f"No memory was detected (p = {verdict.p_value:.2g}), so a negative fitted rate here is no evidence of it."
    ]
    if verdict.detectable_rate is not None and verdict.detectable_interval is not None:
        rate, span = _rate(verdict.detectable_rate, unit), _span(verdict.detectable_interval, unit)
        sentences.append(
            f"A rate below about {rate}, held {span}, would have been seen; a weaker or briefer one may not."
        )
    else:
        size = f"{verdict.detectable_revival:.2g}"
        sentences.append(f"Only revivals could be tested: a trace distance that grew by {size} would have been seen.")
    return sentences


def _span(interval: tuple[float, float], unit: str) -> str:
    return f"from t = {interval[0]:.4g} to {interval[1]:.4g} {unit}".rstrip()


def _rate(rate: float, unit: str) -> str:
    return f"{rate:.2g}".replace("-", "−", 1) + (f"/{unit}".replace("gates", "gate") if unit else " per unit of time")
