"""The typed config. ``conf/`` gives the values, and ``build`` turns them into these classes."""

from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Literal

from qlt.counts.sequences import FREE
from qlt.device.model.terms import DeviceModel
from qlt.errors import QltError, require_integer, require_number
from qlt.estimators.optimizers import Adam, Direct
from qlt.inference.verdict.decision import require_samples
from qlt.sources.base import Plan, Source
from qlt.sources.grids import TimeGrid

_FILE_FIELDS = ("path", "circuit")
"""The fields in which a source names the files that it reads."""


@dataclass(frozen=True)
class Settings:
    """These fields choose which of the 18ⁿ settings are measured, as ``Plan`` explains."""

    subset: int | None
    calibration: Literal["all", "z", "none"]

    def __post_init__(self) -> None:
        if self.subset is not None:
            require_integer("settings.subset", self.subset, 1)


@dataclass(frozen=True)
class MapFit:
    rank: int | Literal["auto"] | None

    def __post_init__(self) -> None:
        if isinstance(self.rank, int):
            require_integer("maps.rank", self.rank, 1)


@dataclass(frozen=True)
class Bootstrap:
    samples: int
    verdict_samples: int | None

    def __post_init__(self) -> None:
        require_integer("bootstrap.samples", self.samples, 0)
        require_samples(self.verdict_samples)


@dataclass(frozen=True)
class Tracking:
    enabled: bool
    experiment: str | None = None
    run_name: str | None = None


@dataclass(frozen=True)
class ChipRun:
    """These fields say how the patches of a chip are worked through. None of them changes a result."""

    workers: int | None = None
    launcher: Literal["joblib", "slurm", "submitit_local"] = "joblib"
    slurm: dict[str, Any] = field(default_factory=dict)
    pages: int = 3

    def __post_init__(self) -> None:
        if self.workers is not None:
            require_integer("chip.workers", self.workers, 1)
        require_integer("chip.pages", self.pages, 0)


@dataclass(frozen=True)
class Planner:
    """These fields instruct the planner. The rough values replace the pilot's, and ``Guess`` explains them."""

    goal: Literal["device", "memory", "spectrum", "grid"] = "device"
    """``grid`` plans nothing, and only lets a dry run forecast the grid's results."""
    shots: int | None = None
    """The budget is the sum of shots for each patch. None means as many as the grid has."""
    pilot: str | None = None
    t1: list[float] | None = None
    t2: list[float] | None = None
    detuning: list[float] | None = None
    zz: list[float] | None = None
    readout_error: list[float] | None = None

    def __post_init__(self) -> None:
        if self.shots is not None:
            require_integer("planner.shots", self.shots, 1)
            if self.goal == "grid":
                raise QltError("planner.goal=grid keeps the grid's shots, so leave planner.shots null")

    @property
    def asked(self) -> bool:
        return self != Planner()

    @property
    def active(self) -> bool:
        """Return whether the planner chooses the circuits."""
        return self.asked and self.goal != "grid"

    @property
    def rough(self) -> dict[str, list[float]]:
        return {name: value for name, value in vars(self).items() if isinstance(value, list)}


@dataclass(frozen=True)
class Config:
    source: Source
    grid: TimeGrid
    settings: Settings
    shots: int | None
    seed: int
    at: list[float] | None
    maps: MapFit
    estimator: Any
    optimizer: Adam | Direct
    bootstrap: Bootstrap
    tracking: Tracking
    output_dir: str | None
    dry_run: bool
    report: bool
    progress: bool
    threads: int
    watch: str | None
    model: DeviceModel = field(default_factory=DeviceModel)
    chip: ChipRun = field(default_factory=ChipRun)
    planner: Planner = field(default_factory=Planner)
    sequences: list[str] | str = FREE

    def __post_init__(self) -> None:
        require_integer("threads", self.threads, 1)
        if self.at == []:
            raise QltError("at needs at least one time, or null for the default")
        for time in self.at or ():
            require_number("each time in at", time, 0)
        _ = self.plan  # which checks the shots, the seed and the sequences

    @property
    def plan(self) -> Plan:
        settings = self.settings
        return Plan(self.grid, self.shots, settings.subset, settings.calibration, self.seed, sequences=self.sequences)

    def analysis_options(self, centres: tuple[float, ...] | None) -> dict[str, Any]:
        """Return the keywords of ``analyze``. Without ``at``, the generator is reported at ``centres``."""
        return {
            "at": self.at or centres,
            "estimator": self.estimator,
            "bootstrap": self.bootstrap.samples,
            "seed": self.seed,
            "rank": self.maps.rank,
            "optimizer": self.optimizer,
            "verdict_samples": self.bootstrap.verdict_samples,
            "model": self.model,
        }

    @property
    def inputs(self) -> list[Path]:
        """Return the user's files that the source reads."""
        source: Any = self.source
        named = [getattr(source, each.name) or () for each in fields(source) if each.name in _FILE_FIELDS]
        return [Path(path).expanduser() for paths in named for path in ([paths] if isinstance(paths, str) else paths)]
