"""Opens NetCDF, HDF5, NumPy, JSON and YAML files within the limits on size. Nothing is unpickled or written."""

import json
import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np
import yaml

from qlt.arrays import Array
from qlt.counts.reading.streams import MAX_DOCUMENT_BYTES, MB, open_bytes, peek, read_text, require_bytes
from qlt.errors import QltError

if TYPE_CHECKING:
    from xarray import Dataset

MAX_NOTES_BYTES = 20 * MB


@contextmanager
def _undamaged(what: str) -> Iterator[None]:
    """Turn the errors of every kind that the libraries raise on a damaged file into one of qlt's."""
    try:
        yield
    except QltError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:120] or type(error).__name__
        raise QltError(f"{what} is damaged or cut off ({cause})") from None


def holds_arrays(stream: IO[bytes]) -> bool:
    """Tell an array file by its first bytes, since many a file named ``.h5`` is NetCDF-3."""
    return peek(stream, 4) in (b"\x89HDF", b"CDF\x01", b"CDF\x02")


def load_dataset(path: Path, group: str | None = None) -> "Dataset":
    import xarray

    options: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}
    with open_bytes(path) as (stream, size), _undamaged(path.name):
        require_bytes(size, MAX_DOCUMENT_BYTES, path.name)
        if not holds_arrays(stream):
            raise QltError(f"{path.name} is damaged, or is neither NetCDF nor HDF5")
        if peek(stream, 3) == b"CDF":
            return xarray.load_dataset(stream, engine="scipy", **options)
        group = _checked_group(stream, group)
        stream.seek(0)
        return xarray.load_dataset(stream, engine="h5netcdf", group=group, phony_dims="sort", **options)


def _checked_group(stream: IO[bytes], wanted: str | None) -> str:
    """Return the group that holds the arrays. Their size is that in memory, which compression can make far larger."""
    import h5py

    sizes: dict[str, int] = {}

    def visit(name: str, link: object) -> None:
        node = file[name] if isinstance(link, h5py.HardLink) else None
        is_array = isinstance(node, h5py.Dataset)
        if isinstance(link, h5py.ExternalLink) or (is_array and (node.external or node.is_virtual)):  # type: ignore[union-attr]
            refused.append(name)
        elif isinstance(node, h5py.Dataset):
            swept.update([name.rpartition("/")[0]] if node.shape else [])
            group = name.rpartition("/")[0]
            sizes[group] = sizes.get(group, 0) + math.prod(node.shape or ()) * max(node.dtype.itemsize, 8)

    refused: list[str] = []
    swept: set[str] = set()
    with h5py.File(stream, "r") as file:
        file.visititems_links(visit)
    if refused:
        raise QltError(f"{refused[0]!r} is stored in another file, and qlt does not follow such links")
    group = wanted.strip("/") if wanted else "" if len(swept) != 1 else next(iter(swept))
    if group not in swept:
        there = f"; choose one of {', '.join(sorted(swept)[:8])} with the option dims={{group: NAME}}" * bool(swept)
        raise QltError(f"there are no arrays in the group {group or '/'!r}{there}")
    require_bytes(sizes[group], MAX_DOCUMENT_BYTES, "the data, once decompressed,")
    return group or "/"


def load_arrays(path: Path) -> dict[str, Array]:
    with open_bytes(path) as (stream, _), _undamaged(path.name):
        with zipfile.ZipFile(stream) as archive:
            require_bytes(sum(entry.file_size for entry in archive.infolist()), MAX_DOCUMENT_BYTES, path.name)
        stream.seek(0)
        with np.lib.npyio.NpzFile(stream, allow_pickle=False) as arrays:
            return dict(arrays)


def load_notes(path: Path) -> dict[str, Any]:
    """Load what a lab's software wrote beside the data, as JSON or YAML, or nothing if there is no such file."""
    if not path.is_file():
        return {}
    with _undamaged(path.name):
        require_bytes(path.stat().st_size, MAX_NOTES_BYTES, path.name)
        text = read_text(path)
        # The base loader builds only text, lists and dictionaries, whatever tags the file holds.
        return dict(json.loads(text) if path.suffix == ".json" else yaml.load(text, yaml.BaseLoader))
