"""A running clock in place of a progress bar, for work whose steps cannot be counted."""

from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event, Thread

from qlt.progress import progress_bar

_TICK = 0.5
"""The seconds from one look at the clock to the next."""


@contextmanager
def ticking(description: str) -> Iterator[None]:
    """Show how long this block has taken so far, if progress is shown and it takes more than a second."""
    done = Event()

    def tick() -> None:
        while not done.wait(_TICK):
            bar.update()

    with progress_bar(description, None) as bar:
        bar.bar_format = "{desc}: {elapsed}"
        (clock := Thread(target=tick, daemon=True)).start()
        try:
            yield
        finally:
            done.set()
            clock.join()
