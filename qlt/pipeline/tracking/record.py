"""A run as plain data, which can be handed to MLflow in this process or in another."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from qlt.pipeline.command.launch import Sweep

Row = dict[str, float]
"""Metrics by their names."""
Point = tuple[str, float, int]
"""A metric's name, its value and its step."""


@dataclass(frozen=True)
class RunRecord:
    name: str
    tags: Mapping[str, str]
    started: float | None = None
    """Seconds since the epoch."""
    params: Mapping[str, str] = field(default_factory=dict)
    points: Sequence[Point] = ()
    files: Sequence[tuple[Path, str | None]] = ()
    """Each with its folder among the artifacts."""
    sheets: Mapping[str, Sequence[Sequence[Any]]] = field(default_factory=dict)
    """The rows of CSV files, by name."""
    tables: Mapping[str, Mapping[str, list[Any]]] = field(default_factory=dict)
    """The columns of tables that MLflow shows as such, by name."""
    nested: Sequence["RunRecord"] = ()


@dataclass(frozen=True)
class Numbers:
    """The results of a run as MLflow and DVC take them. DVC gets the first three fields, and MLflow all."""

    headline: Row
    series: Mapping[str, list[Row]]
    """Metrics that change from row to row, such as from time to time."""
    tables: Mapping[str, list[dict[str, Any]]] = field(default_factory=dict)
    """Rows that hold text too."""
    losses: Sequence[Point] = ()
    sheets: Mapping[str, Sequence[Sequence[Any]]] = field(default_factory=dict)
    nested: Sequence[RunRecord] = ()


@dataclass(frozen=True)
class Entry:
    """A run, and where it belongs."""

    run: RunRecord
    experiment: str | None
    sweep: Sweep | None
