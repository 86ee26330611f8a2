"""The choices within the paper's estimator."""

from dataclasses import dataclass

from qlt.errors import require_choice, require_positive


@dataclass(frozen=True)
class Paper:
    """Aguiar, Wold, Denisov and Ribeiro's recipe: SPAM, then Kraus maps, then a regression on finite differences."""

    difference: str = "central"
    """``central`` is [p(t + dt) − p(t − dt)] / 2dt; ``forward`` is [p(t + dt) − p(t)] / dt."""
    dt: float | None = None
    """The step of the reported generator. None takes the smallest that the data hold at each time."""
    calibration: str = "z"
    """``z`` fits SPAM to the Z-basis calibration rows alone, as the paper does; ``all`` uses every row."""

    def __post_init__(self) -> None:
        require_choice("difference", self.difference, ("central", "forward"))
        if self.dt is not None:
            require_positive("dt", self.dt)
        require_choice("the estimator's calibration", self.calibration, ("z", "all"))
