"""The two ways to minimize the paper's losses."""

from dataclasses import dataclass

from qlt.errors import QltError, require_integer, require_number, require_positive


@dataclass(frozen=True)
class Adam:
    """Gradient descent in torch, as in the paper."""

    learning_rate: float = 0.01
    """The rate at the start. Each fit lowers its own when its loss stops falling."""
    steps: int = 20_000
    """The most that one fit may take. A fit that needs more is reported as not converged."""
    tolerance: float = 1e-4
    """A fit has converged when 50 steps lower its loss by less than this fraction."""
    device: str = "cpu"
    """A torch device with float64, such as ``cpu`` or ``cuda:0``."""

    def __post_init__(self) -> None:
        require_positive("Adam's learning_rate", self.learning_rate)
        require_integer("Adam's steps", self.steps, 1)
        require_number("Adam's tolerance", self.tolerance, 0, 1)
        if not isinstance(self.device, str):
            raise QltError(f"Adam's device must be a name such as cpu or cuda:0, got {self.device!r}")


@dataclass(frozen=True)
class Direct:
    """Linear algebra in NumPy, which has nothing to tune."""
