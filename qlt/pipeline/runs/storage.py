"""Frozen dataclasses of arrays as ``.npz`` files: no pickles, a format version, and the same bytes every time.

Each array is an entry named by its place, such as ``analysis.maps.ptm``. The entry ``fields`` is JSON that holds
everything else, and ``kinds`` gives the kind of each warning in it. Classes come from the type annotations, never
from the file. A field that is renamed declares what older files call it:
``field(metadata={"formerly": ("old_name",)})``.
"""

import hashlib
import json
import logging
import os
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass
from functools import cache, partial
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

from qlt.arrays import Array
from qlt.atomic import atomic_write
from qlt.errors import QltError
from qlt.inference.chip.results import ChipAnalysis
from qlt.inference.findings import Analysis
from qlt.notices import Notice
from qlt.pipeline.runs.folder import MODELS
from qlt.sources.base import Truth
from qlt.sources.chip.acquisition import ChipTruth

ARCHIVE_FORMAT = 1
_ARRAY = "$array"
_LONGEST_KEY = 255
T = TypeVar("T")
_hints = cache(get_type_hints)
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Models:
    """``models.npz`` stores this."""

    analysis: Analysis | ChipAnalysis
    truth: Truth | ChipTruth | None = None


def load_analysis(path: str | os.PathLike[str]) -> Analysis | ChipAnalysis:
    """Return the analysis of a run, or of a chip, from its folder or its ``models.npz``."""
    return _load_models(path).analysis


def load_truth(path: str | os.PathLike[str]) -> Truth | ChipTruth | None:
    """Return what a simulated run really did, from its folder or its ``models.npz``. Measured counts give None."""
    return _load_models(path).truth


def _load_models(given: object) -> Models:
    if not isinstance(given, str | os.PathLike) or not isinstance(os.fspath(given), str):
        raise QltError(f"path must name a run folder or its {MODELS}, got a value of type {type(given).__name__}")
    path = Path(given)
    return load(Models, path / MODELS if os.path.isdir(path) else path)  # noqa: PTH112 (Path.is_dir may raise)


def save(record: object, path: Path) -> None:
    arrays: dict[str, Array] = {}
    tree = _encode(record, (), arrays)
    texts = {"fields": tree, "kinds": {notice: notice.kind for notice in _notices(tree)}}
    entries = {"format": np.array(ARCHIVE_FORMAT), **{k: np.array(json.dumps(v)) for k, v in texts.items()}, **arrays}
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, array in entries.items():
            # Unlike np.savez, this compresses only what is worth it: counts shrink, fitted numbers do not.
            entry = zipfile.ZipInfo(f"{name}.npy")
            entry.compress_type = zipfile.ZIP_STORED if array.dtype.kind in "fc" else zipfile.ZIP_DEFLATED
            with archive.open(entry, "w", force_zip64=True) as stream:
                np.lib.format.write_array(stream, np.asarray(array, order="C"), allow_pickle=False)


def digest(record: object) -> str:
    """Return a hash of what ``save`` would store, which is the same before it is saved and after it is loaded."""
    arrays: dict[str, Array] = {}
    hashed = hashlib.sha256(json.dumps(_encode(record, (), arrays), default=repr).encode())
    for array in arrays.values():
        hashed.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())
    return hashed.hexdigest()


def load(kind: type[T], path: Path) -> T:
    """A field that an older file lacks takes its default. One that no class claims is left out with a warning."""
    unclaimed: list[str] = []
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            if (version := int(archive["format"])) > ARCHIVE_FORMAT:
                raise QltError(f"it has format {version}, and this qlt reads up to {ARCHIVE_FORMAT}: upgrade qlt")
            tree, kinds = json.loads(str(archive["fields"])), json.loads(str(archive.get("kinds", "{}")))
            record = _decode(kind, _with_kinds(tree, kinds), archive, unclaimed)
    except QltError as error:
        raise QltError(f"cannot load {path}: {error}") from error
    except OSError as error:
        raise QltError(f"cannot load {path}: {error.strerror or error}") from error
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise QltError(f"cannot load {path}: it is damaged, or qlt did not write it ({error})") from error
    if unclaimed:
        names = ", ".join(dict.fromkeys(unclaimed))
        log.warning("%s holds %s, which this qlt does not know and leaves out: upgrade qlt", path, names)
    return record


def _encode(value: Any, place: tuple[str, ...], arrays: dict[str, Array]) -> Any:
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    match value:
        case np.ndarray() | complex():
            arrays[name := _entry_name(place)] = np.asarray(value)
            return {_ARRAY: name}
        case np.generic():
            return value.item()
        case Mapping():
            return {key: _encode(item, (*place, key), arrays) for key, item in value.items()}
        case list() | tuple():
            return [_encode(item, (*place, str(index)), arrays) for index, item in enumerate(value)]
    return value


def _notices(tree: Any) -> Iterator[Notice]:
    if isinstance(tree, Notice):
        yield tree
    elif isinstance(tree, dict | list):
        for branch in tree.values() if isinstance(tree, dict) else tree:
            yield from _notices(branch)


def _with_kinds(tree: Any, kinds: Mapping[str, str]) -> Any:
    if isinstance(tree, dict):
        return {key: _with_kinds(branch, kinds) for key, branch in tree.items()}
    if isinstance(tree, list):
        return [_with_kinds(branch, kinds) for branch in tree]
    return Notice(kinds[tree], tree) if isinstance(tree, str) and tree in kinds else tree


def _entry_name(place: tuple[str, ...]) -> str:
    """A sequence's label, which is a key, may be longer than a zip archive allows."""
    return ".".join(key if len(key) <= _LONGEST_KEY else hashlib.sha256(key.encode()).hexdigest() for key in place)


def _decode(hint: Any, value: Any, arrays: Mapping[str, Array], unclaimed: list[str]) -> Any:
    if get_origin(hint) in (Union, UnionType):
        hint = max((option for option in get_args(hint) if option is not NoneType), key=partial(_likeness, value))
    inner = [argument for argument in get_args(hint) if argument is not Ellipsis] or [Any]
    if isinstance(value, list):
        return tuple(_decode(inner[index % len(inner)], item, arrays, unclaimed) for index, item in enumerate(value))
    if not isinstance(value, dict):
        return value
    if _ARRAY in value:
        return complex(arrays[value[_ARRAY]]) if hint is complex else arrays[value[_ARRAY]]
    if isinstance(hint, type) and is_dataclass(hint):
        hints, claims = _hints(hint), _claims(hint, value)
        unclaimed += [f"{hint.__name__}.{key}" for key in value if key not in claims.values()]
        known = [field.name for field in fields(hint) if field.init and field.name in claims]
        return hint(**{name: _decode(hints[name], value[claims[name]], arrays, unclaimed) for name in known})
    return {key: _decode(inner[-1], item, arrays, unclaimed) for key, item in value.items()}


def _likeness(stored: Any, kind: Any) -> int:
    """Return how many of the stored fields the class claims. Among equals, the first class of a union wins."""
    return (
        len(_claims(kind, stored)) if isinstance(stored, dict) and isinstance(kind, type) and is_dataclass(kind) else 0
    )


def _claims(kind: type, stored: Mapping[str, Any]) -> dict[str, str]:
    """Return the stored name of each field that the file holds."""
    names = {field.name: (field.name, *field.metadata.get("formerly", ())) for field in fields(kind)}
    held = {name: [key for key in keys if key in stored] for name, keys in names.items()}
    return {name: keys[0] for name, keys in held.items() if keys}
