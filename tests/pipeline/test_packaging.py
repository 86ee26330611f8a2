"""pyproject.toml and constraints.txt against the tree."""

import ast
import sys
import tomllib
from importlib.metadata import packages_distributions

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.pipeline.helpers import ROOT

PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
PROJECT, SETUPTOOLS = PYPROJECT["project"], PYPROJECT["tool"]["setuptools"]
FILES = {
    path
    for folder in ("qlt", "conf")
    for path in (ROOT / folder).rglob("*")
    if path.is_file() and "__pycache__" not in path.parts and not path.name.startswith(".")
}


def folder_of(package):
    return ROOT / SETUPTOOLS["package-dir"].get(package, package.replace(".", "/"))


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


def test_every_file_is_shipped():
    patterns = [(package, pattern) for package, listed in SETUPTOOLS["package-data"].items() for pattern in listed]
    patterns += [(package, "*.py") for package in SETUPTOOLS["packages"]]
    assert {path for package, pattern in patterns for path in folder_of(package).glob(pattern)} == FILES


def test_the_citation_names_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == PROJECT["version"]


@pytest.mark.slow
def test_every_import_is_a_declared_dependency():
    extras = PROJECT["optional-dependencies"]
    declared = [*PROJECT["dependencies"], *extras["iqm"], *extras["ibm"], *extras["slurm"]]
    # QuTiP is imported only by the function that converts to it, for people who have it.
    names = {canonicalize_name(Requirement(text).name) for text in declared} | {"qutip"}
    modules = {module for path in FILES if path.suffix == ".py" for module in imported_by(path)}
    providers = packages_distributions()
    foreign = modules - {"qlt", *sys.stdlib_module_names}
    assert {module for module in foreign if not names & set(map(canonicalize_name, providers[module]))} == set()


def test_every_dependency_is_pinned_within_its_range():
    lines = (line.split("==") for line in (ROOT / "constraints.txt").read_text().splitlines() if "==" in line)
    pins = {canonicalize_name(name): version for name, version in lines}
    declared = [*PROJECT["dependencies"], *(t for extra in PROJECT["optional-dependencies"].values() for t in extra)]
    for requirement in map(Requirement, declared):
        assert pins[canonicalize_name(requirement.name)] in requirement.specifier, requirement
