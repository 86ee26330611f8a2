"""What the qlt that is imported offers to programs and configs, as plain data."""

import inspect
import json
import pkgutil
import re
from dataclasses import MISSING, fields, is_dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_module
from omegaconf import OmegaConf
from qlt.pipeline.acquisition import recipe_of
from qlt.pipeline.schema import Config
from qlt.pipeline.validation import build

import qlt

NOT_PROMISED = ("qlt.__main__", "qlt.inference.markovian", "qlt.estimators.lindblad_fit")
"""A script, and the insides of ``markovian_fit``."""


def names(tree: Path) -> dict[str, Any]:
    """By ``module:name``: every module, and whatever ``__all__``, the manual or a config names."""
    pages = [tree / "README.md", *sorted(tree.glob("docs/*.md")), *sorted(tree.glob("conf/**/*.yaml"))]
    text = "\n".join(page.read_text() for page in pages)
    code = re.findall(r"```.*?```|`[^`\n]+`|_target_: \S+", text, re.DOTALL)
    # A plain word in backticks is far more often a key or a value than a function.
    named = {*qlt.__all__, "Plan", *re.findall(r"\b(?:[A-Z]\w+|[a-z]+_\w+)", " ".join(code))}
    paths = [f"qlt:{name}" for name in (*qlt.__all__, *re.findall(r"\bqlt\.(\w+)\(", text))]
    for module, imported in re.findall(r"from (qlt[\w.]*) import ([\w, ]+)", text):
        paths += [f"{module}:{name.strip()}" for name in imported.split(",")]
    found = {path: describe(pkgutil.resolve_name(path)) for path in paths}
    for entry in pkgutil.walk_packages(qlt.__path__, "qlt."):
        if entry.name in NOT_PROMISED:
            continue
        found[f"{entry.name}:"] = {}
        for name, value in vars(import_module(entry.name)).items():
            if name in named and callable(value) and getattr(value, "__module__", None) == entry.name:
                found.setdefault(f"{entry.name}:{name}", describe(value))
    return found


def describe(value: Any) -> dict[str, Any]:
    description: dict[str, Any] = {"parameters": parameters(value), "defaults": defaults(value)}
    if isinstance(value, type):
        own = (name for kind in value.__mro__ if kind.__module__.startswith("qlt") for name in vars(kind))
        description["members"] = {name: parameters(getattr(value, name)) for name in sorted(own) if name[0] != "_"}
    return description


def parameters(value: Any) -> list[str] | None:
    """As in a ``def``: ``name``, ``name=`` if it has a default, ``*`` before the keywords, ``*name`` and ``**name``."""
    written: list[str] = []
    if (signature := _signature(value)) is None:
        return None
    for each in signature.parameters.values():
        if each.kind is each.KEYWORD_ONLY and not any(name.startswith("*") for name in written):
            written.append("*")
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        written.append(stars + each.name + "=" * (each.default is not each.empty))
    return written


def defaults(value: Any) -> dict[str, Any]:
    signature = _signature(value)
    given = signature.parameters.values() if signature else ()
    found = {each.name: each.default for each in given if each.default is not each.empty}
    if is_dataclass(value):
        found |= {each.name: each.default_factory() for each in fields(value) if each.default_factory is not MISSING}
    return json.loads(json.dumps(found, default=lambda other: type(other).__name__))


def _signature(value: Any) -> inspect.Signature | None:
    try:
        return inspect.signature(value)
    except (TypeError, ValueError):  # a property, a constant or an exception
        return None


def configs(conf: Path) -> dict[str, Any]:
    """By the choice of one option, what it composes and what that asks of the source."""
    found = {}
    for choice in sorted(f"{path.parent.name}={path.stem}" for path in conf.glob("*/*.yaml")):
        values = composed(choice)
        found[choice] = {"values": values, "recipe": recipe_of(build(Config, values))}
    return found


def composed(choice: str) -> Any:
    with initialize_config_module("qlt.conf", version_base="1.3"):
        overrides = [choice, *["source.path=mine.csv"] * (choice == "source=file")]
        return OmegaConf.to_container(compose("config", overrides), resolve=True)
