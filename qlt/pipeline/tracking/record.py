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
    """The start is in seconds since the epoch."""
    params: Mapping[str, str] = field(default_factory=dict)
    points: Sequence[Point] = ()
    files: Sequence[tuple[Path, str | None]] = ()
    """Each file comes with its folder among the artifacts."""
    sheets: Mapping[str, Sequence[Sequence[Any]]] = field(default_factory=dict)
    """Each sheet holds the rows of a CSV file, under its name."""
    tables: Mapping[str, Mapping[str, list[Any]]] = field(default_factory=dict)
    """Each table holds its columns, and MLflow shows it as a table."""
    nested: Sequence["RunRecord"] = ()


@dataclass(frozen=True)
class RunNumbers:
    """MLflow and DVC take a run's results in this form. DVC gets the first three fields, and MLflow all."""

    headline: Row
    series: Mapping[str, list[Row]]
    """The metrics of a series change from row to row, such as from time to time."""
    tables: Mapping[str, list[dict[str, Any]]] = field(default_factory=dict)
    """The rows of a table hold text too."""
    losses: Sequence[Point] = ()
    sheets: Mapping[str, Sequence[Sequence[Any]]] = field(default_factory=dict)
    nested: Sequence[RunRecord] = ()


@dataclass(frozen=True)
class Entry:
    """An entry is a run together with the experiment and the sweep in which it belongs."""

    run: RunRecord
    experiment: str | None
    sweep: Sweep | None
