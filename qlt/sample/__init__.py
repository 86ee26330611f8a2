"""Simulated counts to try qlt on. ``scripts/make_sample.py`` writes them, and holds the true device."""

import filecmp
import os
from pathlib import Path

from qlt.errors import QltError


def sample_path() -> Path:
    """The installed file of counts from two simulated transmons, for ``read_counts``."""
    return Path(__file__).with_name("simulated_transmons.csv")


def is_sample(path: Path) -> bool:
    """By content, so that a copy under any name is still called simulated. A pipe is not read."""
    try:
        return filecmp.cmp(path, sample_path(), shallow=False)
    except OSError:
        return False


def copy_sample() -> None:
    """``qlt sample``: put the file in the current folder, and never over another."""
    content, copy = sample_path().read_bytes(), Path(sample_path().name)
    try:
        if not os.path.lexists(copy):
            copy.write_bytes(content)
        elif copy.read_bytes() != content:
            raise QltError(f"{copy} exists already and differs from the sample, so it was left as it is")
    except OSError as error:
        raise QltError(f"cannot write {copy}: {error.strerror or error}") from error
    print(f"{copy} holds counts from two simulated transmons. Analyse them with: qlt {copy}")
