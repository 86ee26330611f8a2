"""From plain config values to frozen dataclasses, with a message that names the key when a value does not fit.

A node with ``_target_`` names its own class. The class's annotations are then its schema, so a new source needs no
entry here.
"""

import pkgutil
import re
from collections.abc import Collection, Mapping
from dataclasses import MISSING, fields, is_dataclass
from difflib import get_close_matches
from typing import Any, TypeVar, get_type_hints

from pydantic import TypeAdapter, ValidationError

from qlt.errors import QltError

T = TypeVar("T")
_PYDANTIC_PADDING = re.compile(r"^Input should be (a valid )?|, (unable|got) .*")


def build(kind: type[T], values: Any, prefix: str = "") -> T:
    """Build the dataclass ``kind`` from ``values``, whose keys are shown to the user after ``prefix``."""
    if not isinstance(values, Mapping):
        raise QltError(f"{prefix.rstrip('.') or 'the config'} must be a group of keys, got {values!r}")
    known = {field.name: field for field in fields(kind) if field.init}  # type: ignore[arg-type]
    if unknown := [key for key in values if key not in known]:
        raise QltError(unknown_key(prefix, str(unknown[0]), known))
    for name, field in known.items():
        if name not in values and field.default is MISSING and field.default_factory is MISSING:
            raise QltError(f"{prefix}{name} needs a value")
    hints = get_type_hints(kind)
    arguments = {name: _convert(hints[name], value, prefix + name) for name, value in values.items()}
    try:
        return kind(**arguments)
    except QltError as error:
        group = prefix.rstrip(".")
        raise QltError(f"{group}: {error}" if group and prefix not in str(error) else str(error)) from error


def unknown_key(prefix: str, key: str, known: Collection[str]) -> str:
    """
    >>> unknown_key("bootstrap.", "sample", ["samples", "verdict_samples"])
    'there is no key bootstrap.sample; did you mean bootstrap.samples?'
    """
    names = [name for name in known if name not in ("_target_", "hydra")]
    if close := get_close_matches(key, names, n=1):
        return f"there is no key {prefix}{key}; did you mean {prefix}{close[0]}?"
    return f"there is no key {prefix}{key}; {prefix.rstrip('.') or 'the config'} has {', '.join(names) or 'no keys'}"


def flatten(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """
    >>> flatten({"seed": 0, "maps": {"rank": 2}})
    {'seed': 0, 'maps.rank': 2}
    """
    flat: dict[str, Any] = {}
    for key, value in values.items():
        flat |= flatten(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {f"{prefix}{key}": value}
    return flat


def differences(old: Mapping[str, Any], new: Mapping[str, Any], shown: int = 4) -> str:
    """
    >>> differences({"seed": 0, "maps": {"rank": 2}}, {"seed": 0, "maps": {"rank": 3}})
    'maps.rank: 2 → 3'
    """
    old, new = flatten(old), flatten(new)
    changed = [f"{key}: {old.get(key)} → {new.get(key)}" for key in old | new if old.get(key) != new.get(key)]
    return "; ".join(changed[:shown] + [f"and {len(changed) - shown} more"] * (len(changed) > shown))


def _convert(hint: Any, value: Any, key: str) -> Any:
    if value == "???":
        raise QltError(f"{key} needs a value")
    if isinstance(value, Mapping) and "_target_" in value:
        settings = dict(value)
        return build(_locate(settings.pop("_target_"), key), settings, f"{key}.")
    if isinstance(hint, type) and is_dataclass(hint):
        return build(hint, value, f"{key}.")
    if key in ("source", "estimator", "optimizer"):
        raise QltError(f"{key} needs a _target_ that names its class, as in conf/{key}/; got {value!r}")
    return _typed(hint, value, key)


def _typed(hint: Any, value: Any, key: str) -> Any:
    if _is_number(value) and "[float]" in str(hint):
        value = [value]
    try:
        typed = TypeAdapter(hint).validate_python(value)
    except ValidationError as error:
        reasons = (_PYDANTIC_PADDING.sub("", problem["msg"]).replace("tuple", "list") for problem in error.errors())
        raise QltError(f"{key} cannot be {value!r}: expected {' or '.join(dict.fromkeys(reasons))}") from None
    if isinstance(value, bool) and not isinstance(typed, bool):
        raise QltError(f"{key} cannot be {value!r}: it takes no true or false")
    return typed


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _locate(target: Any, key: str) -> type:
    try:
        kind = pkgutil.resolve_name(str(target))
    except (ImportError, AttributeError, ValueError) as error:
        raise QltError(f"{key}._target_ names {target}, which cannot be imported: {error}") from error
    if not (isinstance(kind, type) and is_dataclass(kind)):
        raise QltError(f"{key}._target_ must name a dataclass, got {target}")
    return kind
