"""Progress bars, off unless the caller turns them on."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from tqdm import tqdm

_shown = ContextVar("progress_shown", default=False)


@contextmanager
def show_progress(shown: bool = True) -> Iterator[None]:
    """Show a bar on standard error for any work inside this block that takes more than a second."""
    token = _shown.set(shown)
    try:
        yield
    finally:
        _shown.reset(token)


def progress_bar(description: str, total: int) -> tqdm:
    return tqdm(desc=description, total=total, disable=not _shown.get(), delay=1, mininterval=0.5, leave=False)
