"""How a run was started, alone or in a sweep."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Sweep:
    id: str
    """The id differs from launch to launch, even of the same command."""
    name: str
    folder: Path


@dataclass(frozen=True)
class Launch:
    values: Mapping[str, Any]
    """These are the values of the composed config."""
    started: float
    """The start is in seconds since the epoch."""
    name: str = ""
    """The name sets this run apart, for example by its overrides."""
    sweep: Sweep | None = None
    tags: Mapping[str, str] = field(default_factory=dict)
