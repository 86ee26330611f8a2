"""How a run was started, alone or in a sweep."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Sweep:
    id: str
    """Differs from launch to launch, even of the same command."""
    name: str
    folder: Path


@dataclass(frozen=True)
class Launch:
    """How a run was started."""

    values: Mapping[str, Any]
    """The composed config."""
    started: float
    """Seconds since the epoch."""
    name: str = ""
    """What sets this run apart, such as its overrides."""
    sweep: Sweep | None = None
    tags: Mapping[str, str] = field(default_factory=dict)
