"""The import hook that leads a released path to its module of today."""

import sys
from collections.abc import Sequence
from functools import partial, reduce
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import CodeType, ModuleType
from typing import Any

from qlt.released.paths import MOVED, RENAMED


def install() -> None:
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())


def _look_up(old: str, name: str) -> Any:
    if target := RENAMED.get(old, {}).get(name):
        home, _, path = target.partition(":")
        return reduce(getattr, path.split("."), import_module(f"qlt.{home}"))
    if name == "__all__":
        modules = (sys.modules[f"qlt.{old}"], *(import_module(f"qlt.{home}") for home in MOVED[old]))
        return [*(each for module in modules for each in vars(module) if each[0] != "_"), *RENAMED.get(old, ())]
    # ``from package import module`` asks here first. Loading the homes for that could close an import circle.
    if not name.startswith("__") and not _is_submodule(sys.modules[f"qlt.{old}"], name):
        for home in MOVED[old]:
            if hasattr(module := import_module(f"qlt.{home}"), name):
                return getattr(module, name)
    raise AttributeError(f"module 'qlt.{old}' has no attribute {name!r}")


def _is_submodule(package: ModuleType, name: str) -> bool:
    whole = f"{package.__name__}.{name}"
    return whole.removeprefix("qlt.") in MOVED or bool(PathFinder.find_spec(whole, vars(package).get("__path__", [])))


def _forward(module: ModuleType) -> None:
    vars(module)["__getattr__"] = partial(_look_up, module.__name__.removeprefix("qlt."))


class _GoneModule(Loader):
    def exec_module(self, module: ModuleType) -> None:
        _forward(module)

    def get_code(self, name: str) -> CodeType:
        """``python -m`` asks for this, as in the ``dvc.yaml`` of a release."""
        home = "qlt." + MOVED[name.removeprefix("qlt.")][0]
        return compile(f"import runpy; runpy.run_module({home!r}, run_name='__main__')", name, "exec")


class _LivingModule(SourceFileLoader):
    """This loads a module that lost some names, or a package that took a module's path."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _forward(module)


class _Finder(MetaPathFinder):
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if not name.startswith("qlt.") or name.removeprefix("qlt.") not in MOVED:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is None or spec.origin is None:
            holds_others = any(f"qlt.{old}".startswith(f"{name}.") for old in MOVED)
            return ModuleSpec(name, _GoneModule(), is_package=holds_others)
        spec.loader = _LivingModule(name, spec.origin)
        return spec
