"""How jobs are sent, and how long a busy server is waited for."""

import logging
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

from qlt.errors import require_integer, require_number
from qlt.sources.circuits.machines.device import BusyError

Answer = TypeVar("Answer")
log = logging.getLogger(__name__)

LONGEST_PAUSE = 120.0


@dataclass(frozen=True)
class Policy:
    """A policy says how jobs are sent. None of it changes the experiment, so it may differ from one run to the next."""

    circuits_per_job: int = 100
    queued_jobs: int = 10
    retries: int = 6
    pause: float = 0.5
    lost_job: str | None = None
    reword: Callable[[str], str] = str
    """This is applied to logged advice, which is written for the command line."""

    def __post_init__(self) -> None:
        require_integer("circuits_per_job", self.circuits_per_job, 1)
        require_integer("queued_jobs", self.queued_jobs, 1)
        require_integer("retries", self.retries, 0, 1000)
        require_number("pause", self.pause, 0, LONGEST_PAUSE)

    def pauses(self) -> Iterator[float]:
        """Return seconds before each retry."""
        return (min(self.pause * 2.0**attempt, LONGEST_PAUSE) for attempt in range(self.retries))

    def persist(self, request: Callable[[], Answer]) -> Answer:
        for usual in self.pauses():
            try:
                return request()
            except BusyError as error:
                pause = max(usual, min(error.seconds, LONGEST_PAUSE))
                log.warning("Trying again in %.3g s: %s", pause, error)
                time.sleep(pause)
        return request()
