"""A chip's numbers as MLflow and DVC take them: a few metrics, and tables of qubits, patches and their memory."""

from collections import defaultdict
from collections.abc import Mapping
from statistics import median
from typing import Any

from qlt.inference.chip.results import QUANTITIES
from qlt.pipeline.tracking.metrics import SYSTEM_NUMBERS, VERDICT_CODES, generator_rows, map_rows, noise_rows
from qlt.pipeline.tracking.record import Row, RunNumbers

_PARTS = ("value", "std", "low", "high")


def chip_numbers(summary: Mapping[str, Any]) -> RunNumbers:
    """Return the numbers of one run, however many patches there are, from the content of ``summary.json``."""
    generators, maps = (
        [row for own in summary["patches"].values() for row in rows_of(own)] for rows_of in (generator_rows, map_rows)
    )
    series = {
        "generators": _extremes(
            generators, "generator/time", {"generator/highest_rate": max, "generator/lowest_rate": min}
        ),
        "maps": _extremes(maps, "maps/time", {"maps/r2": min}),
    }
    tables = {
        "qubits": _qubit_rows,
        "patches": _patch_rows,
        "hidden_systems": _hidden_system_rows,
        "noise": _noise_rows,
    }
    return RunNumbers(_headline(summary), series, {name: rows_of(summary) for name, rows_of in tables.items()})


def _headline(summary: Mapping[str, Any]) -> Row:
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


def _qubit_rows(summary: Mapping[str, Any]) -> list[dict[str, Any]]:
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


def _hidden_system_rows(summary: Mapping[str, Any]) -> list[dict[str, Any]]:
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


def _noise_rows(summary: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return the spectra of all patches, under the physical qubits' names."""
    return [
        {"patch": name, **row, "noise/qubit": name.split("-")[int(row["noise/qubit"]) - 1]}
        for name, own in summary["patches"].items()
        for row in noise_rows(own)
    ]


def _patch_rows(summary: Mapping[str, Any]) -> list[dict[str, Any]]:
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


def _extremes(rows: list[Row], time: str, picks: Mapping[str, Any]) -> list[Row]:
    """Return, for each time, the extreme of each metric over the patches, as ``picks`` chooses it."""
    found: dict[float, Row] = defaultdict(dict)
    for row in rows:
        for name in (name for name in picks if name in row):
            found[row[time]][name] = picks[name](row[name], found[row[time]].get(name, row[name]))
    return [{time: moment, **found[moment]} for moment in sorted(found)]


def _columns(name: str, estimate: Mapping[str, float | None]) -> dict[str, float | None]:
    return {name if part == "value" else f"{name}_{part}": estimate.get(part) for part in _PARTS}
