"""Imports flow one way. One that waits inside a function counts too; one for the type checker alone does not."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

from qlt.released.paths import MOVED

ROOT = Path(__file__).parents[1]
LAYERS = [
    ["algebra", "released", "sample"],
    ["counts"],
    ["device"],
    ["estimators", "sources"],
    ["inference"],
    ["predictions"],
    ["planning", "report"],
    ["pipeline"],
]
HEIGHT = {room: height for height, rooms in enumerate(LAYERS) for room in rooms}
ENTRANCES = {"qlt", "qlt.__main__"}
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "qlt").rglob("*.py")
}


def imported(node):
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        assert not node.level, "a relative import"
        for alias in node.names:
            whole = f"{node.module}.{alias.name}"
            yield whole if whole in MODULES else node.module
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imported(child)


IMPORTS = {module: set(imported(ast.parse(path.read_text(encoding="utf-8")))) for module, path in MODULES.items()}


def room_of(module):
    """None for the small modules beside the rooms, which lie below them all."""
    name = module.split(".")[1]
    return name if (ROOT / "qlt" / name).is_dir() else None


def test_there_is_no_import_circle():
    order = list(TopologicalSorter(IMPORTS).static_order())
    assert order.index("qlt.pipeline.tracking.log") < order.index("qlt.pipeline.tracking.handover")


def test_a_room_imports_only_from_those_below_it():
    upward = [
        (module, other)
        for module in MODULES.keys() - ENTRANCES
        for other in IMPORTS[module] & MODULES.keys() - {"qlt"}
        if room_of(other) not in (None, room_of(module)) and HEIGHT[room_of(other)] >= HEIGHT.get(room_of(module), -1)
    ]
    assert not upward
    assert {room_of(module) for module in MODULES.keys() - ENTRANCES} == {None, *HEIGHT}


def test_only_the_pipeline_sees_hydra_mlflow_and_dvc():
    tools = {"hydra", "omegaconf", "mlflow", "dvc"}
    users = {module for module, others in IMPORTS.items() if tools & {other.partition(".")[0] for other in others}}
    assert set(map(room_of, users)) == {"pipeline"}


def test_qlt_itself_uses_no_path_that_is_kept_only_for_older_programs():
    gone = {f"qlt.{old}" for old in MOVED} - MODULES.keys()
    assert not {(module, other) for module, others in IMPORTS.items() for other in others & gone}
