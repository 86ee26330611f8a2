"""Worker processes that end with the process that started them, however that ends."""

import os
import time
from collections.abc import Iterable, Iterator
from concurrent.futures.process import BrokenProcessPool
from functools import cache
from threading import Thread
from typing import Any

from qlt.errors import QltError

_LOOK_EVERY = 0.25
"""A worker looks for its parent once in so many seconds."""


def in_workers(calls: Iterable[Any], workers: int | None) -> Iterator[Any]:
    """Return the results of joblib's ``delayed`` calls as they finish, on one thread each. None takes every core."""
    from joblib import Parallel, cpu_count, parallel_config  # Only a chip needs it loaded.

    calls = list(calls)
    processes = max(min(workers or cpu_count(), len(calls)), 1)
    try:
        with parallel_config("loky", inner_max_num_threads=1, initializer=end_with, initargs=(os.getpid(),)):
            yield from Parallel(processes, return_as="generator_unordered", batch_size=1, max_nbytes=None)(calls)
    except BrokenProcessPool as error:
        raise QltError("a worker died, perhaps for want of memory: try again with fewer workers") from error


@cache
def end_with(parent: int) -> None:
    """End this process once ``parent`` is gone. One that is killed cannot end its workers itself."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_LOOK_EVERY)
        os._exit(1)

    # On Windows an orphan keeps its parent's id, and a virtual environment's launcher may stand between the two.
    if os.name == "posix" and parent != os.getpid():
        Thread(target=watch, daemon=True).start()
