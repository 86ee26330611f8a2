"""Output to a reader that may leave early, as in ``qlt | head``. The run goes on, and its files are all written."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any, TextIO, cast


@contextmanager
def outliving_the_reader() -> Iterator[None]:
    output, errors = (cast(TextIO, _Tolerant(stream)) if stream else None for stream in (sys.stdout, sys.stderr))
    with redirect_stdout(output), redirect_stderr(errors):
        try:
            yield
        finally:
            print(end="", flush=True)


class _Tolerant:
    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._dropping_if_unread():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._dropping_if_unread():
            self._stream.flush()

    @contextmanager
    def _dropping_if_unread(self) -> Iterator[None]:
        try:
            yield
        except BrokenPipeError:
            # Python flushes the stream once more as it exits.
            with open(os.devnull, "w") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self._stream.fileno())
