"""The loop of every bootstrap: samples in batches of bounded memory, under one progress bar."""

from collections.abc import Generator

from qlt.progress import progress_bar


def batches(description: str, samples: int, size: int, pause: int | None = None) -> Generator[range, None, None]:
    """Return the numbers of the samples, at most ``size`` at a time. A batch also ends at every multiple of ``pause``.

    >>> list(batches("example", 7, 3, pause=5))
    [range(0, 3), range(3, 5), range(5, 7)]
    """
    with progress_bar(description, samples) as bar:
        first = 0
        while first < samples:
            count = min(size, samples - first, pause - first % pause if pause else size)
            yield range(first, first + count)
            bar.update(count)
            first += count
