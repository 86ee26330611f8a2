"""Progress bars, off unless the caller turns them on."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import RLock

from tqdm import tqdm

_shown = ContextVar("progress_shown", default=False)


class _Bar(tqdm):
    """tqdm's own lock is a semaphore between processes, of which Python warns when Ctrl-C ends a worker."""


_Bar.set_lock(RLock())
_counter: ContextVar[tqdm | None] = ContextVar("progress_counter", default=None)


@contextmanager
def show_progress(shown: bool = True) -> Iterator[None]:
    """Show a bar on standard error for any work inside this block that takes more than a second."""
    token = _shown.set(shown)
    try:
        yield
    finally:
        _shown.reset(token)


def progress_bar(description: str, total: int | None, unit: str = "it") -> tqdm:
    return _Bar(
        desc=description, total=total, unit=unit, disable=not _shown.get(), delay=1, mininterval=0.5, leave=False
    )


@contextmanager
def counting(description: str, unit: str) -> Iterator[None]:
    """Show the number of calls of ``count_step`` within this block, for a search whose length is not known."""
    with progress_bar(description, None, f" {unit}") as bar:
        token = _counter.set(bar)
        try:
            yield
        finally:
            _counter.reset(token)


def count_step() -> None:
    if (bar := _counter.get()) is not None:
        bar.update()
