"""Frozen dataclasses of arrays as ``.npz`` files: no pickles, a format version, and the same bytes every time.

Each array is an entry named by its place, such as ``analysis.maps.ptm``. The entry ``fields`` is JSON that holds
everything else. Classes come from the type annotations, never from the file.
"""

import json
import os
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

from qlt.arrays import Array
from qlt.atomic import atomic_write
from qlt.errors import QltError
from qlt.inference.findings import Analysis
from qlt.pipeline.folder import MODELS
from qlt.sources.base import Truth

ARCHIVE_FORMAT = 1
_ARRAY = "$array"
T = TypeVar("T")


@dataclass(frozen=True)
class Models:
    """The content of ``models.npz``."""

    analysis: Analysis
    truth: Truth | None = None


def load_analysis(path: str | os.PathLike[str]) -> Analysis:
    """The analysis of a run, from its folder or its ``models.npz``."""
    return _load_models(Path(path)).analysis


def load_truth(path: str | os.PathLike[str]) -> Truth | None:
    """What a simulated run really did, from its folder or its ``models.npz``; None for measured counts."""
    return _load_models(Path(path)).truth


def _load_models(path: Path) -> Models:
    return load(Models, path / MODELS if path.is_dir() else path)


def save(record: object, path: Path) -> None:
    arrays: dict[str, Array] = {}
    tree = _encode(record, (), arrays)
    entries = {"format": np.array(ARCHIVE_FORMAT), "fields": np.array(json.dumps(tree)), **arrays}
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, array in entries.items():
            # Unlike np.savez, this compresses only what is worth it: counts shrink, fitted numbers do not.
            entry = zipfile.ZipInfo(f"{name}.npy")
            entry.compress_type = zipfile.ZIP_STORED if array.dtype.kind in "fc" else zipfile.ZIP_DEFLATED
            with archive.open(entry, "w", force_zip64=True) as stream:
                np.lib.format.write_array(stream, np.asarray(array, order="C"), allow_pickle=False)


def load(kind: type[T], path: Path) -> T:
    """A field that an older file lacks takes its default, and one that only a newer file has is left out."""
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            if (version := int(archive["format"])) > ARCHIVE_FORMAT:
                raise QltError(f"it has format {version}, and this qlt reads up to {ARCHIVE_FORMAT}: upgrade qlt")
            return _decode(kind, json.loads(str(archive["fields"])), archive)
    except QltError as error:
        raise QltError(f"cannot load {path}: {error}") from error
    except OSError as error:
        raise QltError(f"cannot load {path}: {error.strerror or error}") from error
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise QltError(f"cannot load {path}: it is damaged, or qlt did not write it ({error})") from error


def _encode(value: Any, place: tuple[str, ...], arrays: dict[str, Array]) -> Any:
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    match value:
        case np.ndarray() | complex():
            arrays[".".join(place)] = np.asarray(value)
            return {_ARRAY: ".".join(place)}
        case np.generic():
            return value.item()
        case Mapping():
            return {key: _encode(item, (*place, key), arrays) for key, item in value.items()}
        case list() | tuple():
            return [_encode(item, (*place, str(index)), arrays) for index, item in enumerate(value)]
    return value


def _decode(hint: Any, value: Any, arrays: Mapping[str, Array]) -> Any:
    if get_origin(hint) in (Union, UnionType):
        hint = next(option for option in get_args(hint) if option is not NoneType)
    inner = [argument for argument in get_args(hint) if argument is not Ellipsis] or [Any]
    if isinstance(value, list):
        return tuple(_decode(inner[index % len(inner)], item, arrays) for index, item in enumerate(value))
    if not isinstance(value, dict):
        return value
    if _ARRAY in value:
        return complex(arrays[value[_ARRAY]]) if hint is complex else arrays[value[_ARRAY]]
    if isinstance(hint, type) and is_dataclass(hint):
        hints = get_type_hints(hint)
        known = [field.name for field in fields(hint) if field.init and field.name in value]
        return hint(**{name: _decode(hints[name], value[name], arrays) for name in known})
    return {key: _decode(inner[-1], item, arrays) for key, item in value.items()}
