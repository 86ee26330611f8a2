"""Whether qlt wrote a file, told from the file itself, so that the answer survives a copy. It replaces no other."""

import base64
import mmap
import re
from pathlib import Path

from qlt.errors import QltError

_MARKS = {
    ".yaml": rb"\A(\xef\xbb\xbf)?# qlt config, format ",
    ".json": rb'\A\{\r?\n "format": \d+,\r?\n',
    ".npz": rb"(?s)\APK\x03\x04.{26}format\.npy.{,400}fields\.npy",
    ".html": rb"(?s)\A.{,1000}<title>qlt report",
    ".png": rb"(?s)\A.{,100}tEXtSoftware\0qlt",
    ".pdf": rb"/Creator \(qlt\)",
    ".txt": rb"\AFailed in sweep ",
}


def is_ours(path: Path) -> bool:
    if not path.is_file() or not path.stat().st_size:
        return False
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        if path.suffix in _MARKS and re.search(_MARKS[path.suffix], content):
            return True
    return path.suffix == ".png" and _shown_in_report(path)


def is_free(path: Path) -> bool:
    """Tell whether writing ``path`` would destroy nothing of the user's."""
    if path.exists() or path.is_symlink():
        return is_ours(path)
    return path.parent.is_dir() or not path.parent.exists()


def require_free(path: Path, remedy: str) -> None:
    if not is_free(path):
        raise QltError(
            f"the results would overwrite {path if path.parent.is_dir() else path.parent}, which is not qlt's: {remedy}"
        )


def _shown_in_report(figure: Path) -> bool:
    """The PNG files of version 0.1.0 bear no mark, but their report holds a copy of each."""
    report = figure.parent.parent / "report.html"
    return is_ours(report) and b"," + base64.b64encode(figure.read_bytes()) + b'"' in report.read_bytes()
