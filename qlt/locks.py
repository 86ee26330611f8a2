"""The lock by which runs take turns at a folder or a file. It dies with its process."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from qlt.errors import QltError

LOCK = ".lock"


@contextmanager
def hold(folder: Path, refusal: str | None = None, name: str = LOCK) -> Iterator[None]:
    """Lock ``folder``, making it if need be. If another run holds it, raise ``refusal``, or without one wait."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / name)
    try:
        lock.acquire(timeout=0 if refusal else -1)
    except Timeout:
        raise QltError(refusal) from None
    try:
        yield
    finally:
        lock.release()
