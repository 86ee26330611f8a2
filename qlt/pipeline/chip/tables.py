"""A chip's numbers as MLflow and DVC take them: a few metrics, and tables of qubits, patches and their memory."""

from collections import defaultdict
from collections.abc import Mapping
from statistics import median
from typing import Any

from qlt.inference.chip.results import QUANTITIES
from qlt.pipeline.tracking.metrics import SYSTEM_NUMBERS, VERDICT_CODES, Row, generator_rows, map_rows, noise_rows

_PARTS = ("value", "std", "low", "high")


def chip_headline(summary: Mapping[str, Any]) -> Row:
    """From the content of ``summary.json``. Whatever is unknown is left out."""
    chip, verdict = summary["chip"], summary["chip"]["verdict"]
    numbers = {
        "verdict/result": VERDICT_CODES[verdict["result"]],
        "verdict/p_value": verdict["p_value"],
        "chip/qubits": len(chip["qubits"]),
        "chip/patches": len(summary["patches"]),
        "chip/failed_patches": len(chip["failed"]),
        "chip/patches_with_memory": len(verdict["patches"]),
        "chip/disagreeing_qubits": sum(bool(qubit["disagree"]) for qubit in chip["qubits"].values()),
        "chip/hidden_systems": sum(len(qubit["hidden_systems"]) for qubit in chip["qubits"].values()),
        "chip/qubits_with_correlated_noise": sum(bool(q["correlated_noise_in"]) for q in chip["qubits"].values()),
        "run/warnings": len(summary["warnings"]),
    }
    estimates = {name: [qubit[name] for qubit in chip["qubits"].values()] for name in QUANTITIES}
    for name, each in (estimates | {"coupling": list(chip["couplings"].values())}).items():
        if values := [estimate["value"] for estimate in each if estimate["value"] is not None]:
            numbers |= {f"chip/{name}/{statistic.__name__}": statistic(values) for statistic in (min, median, max)}
    return {name: value for name, value in numbers.items() if value is not None}


def qubit_rows(summary: Mapping[str, Any]) -> list[dict[str, Any]]:
    causes = {cause["qubit"]: cause["kind"] for cause in summary["chip"]["verdict"]["causes"]}
    return [
        {
            "qubit": name,
            **{column: value for key in QUANTITIES for column, value in _columns(key, qubit[key]).items()},
            "disagree": " ".join(qubit["disagree"]),
            "hidden_system": " ".join(each["kind"] for each in qubit["hidden_systems"]) or causes.get(name, ""),
            "correlated_noise": bool(qubit["correlated_noise_in"]),
        }
        for name, qubit in summary["chip"]["qubits"].items()
    ]


def hidden_system_rows(summary: Mapping[str, Any]) -> list[dict[str, Any]]:
    return [
        {
            "qubit": name,
            "patch": qubit["hidden_in"][0],
            "kind": system["kind"],
            **{column: value for key in SYSTEM_NUMBERS for column, value in _columns(key, system[key] or {}).items()},
        }
        for name, qubit in summary["chip"]["qubits"].items()
        for system in qubit["hidden_systems"]
    ]


def chip_noise_rows(summary: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The spectra of all patches, under the physical qubits' names."""
    return [
        {"patch": name, **row, "noise/qubit": name.split("-")[int(row["noise/qubit"]) - 1]}
        for name, own in summary["patches"].items()
        for row in noise_rows(own)
    ]


def patch_rows(summary: Mapping[str, Any]) -> list[dict[str, Any]]:
    chip = summary["chip"]
    return [
        {
            "patch": name,
            **_columns("coupling", chip["couplings"].get(name, {})),
            "memory": name in chip["verdict"]["patches"],
            "own_verdict": own["verdict"]["result"] if own else "failed",
            "own_p_value": own and own["verdict"]["p_value"],
            "warnings": own and len(own["warnings"]),
        }
        for name, own in (summary["patches"] | dict.fromkeys(chip["failed"])).items()
    ]


def extreme_generator_rows(summary: Mapping[str, Any]) -> list[Row]:
    """At each time, the highest and the lowest rate of any patch."""
    rows = [row for own in summary["patches"].values() for row in generator_rows(own)]
    return _extremes(rows, "generator/time", {"generator/highest_rate": max, "generator/lowest_rate": min})


def extreme_map_rows(summary: Mapping[str, Any]) -> list[Row]:
    """At each time, the worst R2 of any patch."""
    rows = [row for own in summary["patches"].values() for row in map_rows(own)]
    return _extremes(rows, "maps/time", {"maps/r2": min})


def _extremes(rows: list[Row], time: str, picks: Mapping[str, Any]) -> list[Row]:
    found: dict[float, Row] = defaultdict(dict)
    for row in rows:
        for name in (name for name in picks if name in row):
            found[row[time]][name] = picks[name](row[name], found[row[time]].get(name, row[name]))
    return [{time: moment, **found[moment]} for moment in sorted(found)]


def _columns(name: str, estimate: Mapping[str, float | None]) -> dict[str, float | None]:
    return {name if part == "value" else f"{name}_{part}": estimate.get(part) for part in _PARTS}
