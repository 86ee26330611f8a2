"""The numbers by which runs are compared, under the same names in MLflow and DVC."""

import math
import re
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any

from qlt.pipeline.tracking.record import Row

VERDICT_CODES = {"non_markovian": 1, "not_detected": 0, "undetermined": -1}
SYSTEM_NUMBERS = ("frequency", "excitation", "relaxation", "switching", "detuning")
"""A hidden system has these numbers."""
_DRIFT_CODES = {"detected": 1, "not_detected": 0, "undetermined": -1}
_METRIC_LETTERS = str.maketrans({"+": "p", "−": "m", "-": "m"})
"""MLflow refuses a plus sign in a metric's name."""


def headline(summary: Mapping[str, Any]) -> Row:
    """Return the metrics that are one number a run, from the content of ``summary.json``, without the unknown."""
    verdict, truth = summary["verdict"], summary.get("truth", {})
    numbers = {
        "verdict/result": VERDICT_CODES[verdict["result"]],
        **{f"verdict/{name}": verdict[name] for name in ("p_value", "negative_rate", "revival", "detectable_rate")},
        **{f"truth/{name}": _mean(value) for name, value in truth.items()},
        "r2/spam": summary["spam"]["r2"],
        "r2/maps": _mean([entry["r2"] for entry in summary["maps"]]),
        "r2/generators": _mean([entry["r2"] for entry in summary["generators"]]),
        "run/warnings": len(summary["warnings"]),
        "run/failed_samples": summary["bootstrap"]["failed"],
    }
    if fit := summary["markovian_fit"]:
        numbers["markovian_fit/p_value"] = fit["p_value"]
        for name in ("t1", "t2", "detunings", "couplings"):
            numbers |= _values(f"markovian_fit/{name}", fit[name])
        numbers |= _device_details(fit) | _memory(fit) | _sweeps_and_pulses(fit) | _leakage(fit)
    if memory := summary.get("memory"):
        for name in ("negative_rates", "backflow"):
            numbers[f"memory/{name}"] = memory[name]["value"]
            numbers |= {f"memory/{name}_{end}": memory[name][end] for end in ("low", "high")}
    if drift := summary.get("drift"):
        numbers |= {"drift/result": _DRIFT_CODES[drift["result"]], "drift/p_value": drift["p_value"]}
    for cause in verdict.get("causes", ())[:1]:
        numbers |= {"verdict/cause/qubit": cause["qubit"], "verdict/cause/frequency": cause["frequency"]["value"]}
    return _known(numbers)


def _device_details(fit: Mapping[str, Any]) -> dict[str, float | None]:
    """A summary that an older qlt wrote lacks these."""
    terms = {term["name"].translate(_METRIC_LETTERS): term for term in fit.get("terms", ())}
    numbers = _values("markovian_fit/terms", {re.sub(r"[^\w .-]", "_", name): term for name, term in terms.items()})
    for name, estimates in (fit.get("wander") or {}).items():
        numbers |= _values(f"markovian_fit/wander/{name}", estimates)
    pulses = fit.get("pulses") or ()
    for qubit, errors in zip(ordinals(len(pulses)), pulses, strict=True):
        largest = max(abs(error["value"]) for pulse in errors.values() for error in pulse.values())
        numbers[f"markovian_fit/largest_pulse_error/{qubit}"] = largest
    if rotation := fit.get("rotation"):
        numbers["markovian_fit/rotation_angle"] = rotation["angle"]["value"]
    return numbers | {"markovian_fit/broken_times": len(fit.get("broken_times", ()))}


def _memory(fit: Mapping[str, Any]) -> dict[str, float | None]:
    """An echo's T2 counts only where it was measured."""
    if fit.get("echoed") is None:
        return {}
    qubits, systems = ordinals(len(fit["echoed"])), fit["hidden_systems"]
    echoes = {qubit: each for qubit, each, echoed in zip(qubits, fit["t2_echo"], fit["echoed"], strict=True) if echoed}
    numbers = _values("markovian_fit/t2_echo", echoes)
    numbers |= {"markovian_fit/hidden_systems": len(systems), "markovian_fit/spectra": len(fit["spectra"])}
    for place, system in enumerate(systems, 1):
        numbers[f"hidden_system/{place}/qubit"] = system["qubit"]
        numbers[f"hidden_system/{place}/exchange"] = int(system["kind"] == "exchange")
        numbers |= _values(f"hidden_system/{place}", {name: system[name] for name in SYSTEM_NUMBERS if system[name]})
    slow = {str(spectrum["qubit"]): spectrum["slow_variance"] for spectrum in fit["spectra"]}
    return numbers | _values("markovian_fit/slow_variance", slow)


def _leakage(fit: Mapping[str, Any]) -> dict[str, float | None]:
    if not (level := fit.get("third_level")):
        return {}
    numbers = _values("markovian_fit", {"leakage": fit["leakage"], "seepage": level["seepage"]})
    numbers |= _values("markovian_fit/level_2_lifetime", level["lifetime"])
    coherent = int(any(each["coherent"] for each in level["channels"]))
    return numbers | {"markovian_fit/leakage_high": fit["leakage"]["high"], "markovian_fit/leakage_coherent": coherent}


def _sweeps_and_pulses(fit: Mapping[str, Any]) -> dict[str, float | None]:
    """Sweeps count from 1, in the order of the summary."""
    numbers: dict[str, float | None] = {}
    for place, sweep in enumerate(fit.get("sweeps", ()), 1):
        numbers[f"sweep/{place}/offset"] = sweep["offset"] and sweep["offset"]["value"]
        for name in ("contrast", "contrast_change"):
            numbers |= _values(f"sweep/{place}/{name}", sweep[name] or ())
    for qubit, errors in enumerate(fit.get("pi_pulses") or (), 1):
        numbers |= {f"markovian_fit/pi_pulse_{name}/{qubit}": error["value"] for name, error in errors.items()}
    return numbers


def noise_rows(summary: Mapping[str, Any]) -> list[Row]:
    """Return one row for each frequency of each qubit's spectrum.

    The logarithms are for plots whose axes are linear.
    """
    return [
        _known(
            {
                "noise/qubit": spectrum["qubit"],
                "noise/frequency": frequency,
                "noise/density": density["value"],
                "noise/low": density["low"],
                "noise/high": density["high"],
                "noise/log10_frequency": math.log10(frequency),
                "noise/log10_density": math.log10(density["value"]) if density["value"] else None,
            }
        )
        for spectrum in (summary["markovian_fit"] or {}).get("spectra", ())
        for frequency, density in zip(spectrum["frequencies"], spectrum["density"], strict=True)
    ]


def generator_rows(summary: Mapping[str, Any]) -> list[Row]:
    """Return one row for each time of the generator."""
    errors = summary.get("truth", {}).get("generator_error")
    return [
        _known(
            {
                "generator/time": entry["time"],
                "generator/r2": entry["r2"],
                "generator/error": errors[index] if errors else None,
                "generator/highest_rate": entry["rates"][0]["value"],
                "generator/lowest_rate": entry["rates"][-1]["value"],
                **_values("hamiltonian", entry["hamiltonian"]),
                **_values("rates", entry["rates"]),
            }
        )
        for index, entry in enumerate(summary["generators"])
    ]


def map_rows(summary: Mapping[str, Any]) -> list[Row]:
    """Return one row for each measured time."""
    fidelities = summary.get("truth", {}).get("map_fidelity")
    return [
        _known(
            {f"maps/{name}": entry[name] for name in ("time", "r2", "p_value", "rank")}
            | {"maps/fidelity": fidelities[index] if fidelities else None}
        )
        for index, entry in enumerate(summary["maps"])
    ]


def ordinals(count: int) -> list[str]:
    """Return names from 1 that sort as numbers do.

    >>> ordinals(15)[:2]
    ['01', '02']
    """
    return [str(number).zfill(len(str(count))) for number in range(1, count + 1)]


def _values(prefix: str, estimates: Mapping[str, Any] | Sequence[Any]) -> dict[str, float | None]:
    if not isinstance(estimates, Mapping):
        estimates = dict(zip(ordinals(len(estimates)), estimates, strict=True))
    return {f"{prefix}/{name}": estimate["value"] for name, estimate in estimates.items()}


def _mean(values: Any) -> float | None:
    known = [value for value in (values if isinstance(values, list) else [values]) if isinstance(value, int | float)]
    return fmean(known) if known else None


def _known(numbers: Mapping[str, Any]) -> Row:
    return {name: value for name, value in numbers.items() if value is not None}
