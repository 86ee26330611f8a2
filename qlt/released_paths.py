"""The import paths of earlier releases, which programs and stored configs still name. All of them are kept here."""

import sys
from collections.abc import Sequence
from functools import partial, reduce
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

_PARSERS = (
    "columns", "corrections", "delimited", "documents", "grid", "headings", "keys", "layout", "options",
    "process_tomography", "quantities", "reader", "records", "rows", "sanity", "shapes", "spelling", "streams",
    "tally", "timeline", "totals", "workbook",
)  # fmt: skip

MOVED: dict[str, tuple[str, ...]] = {
    **{f"counts.{name}": (f"counts.reading.{name}",) for name in _PARSERS},
    "counts.coverage": ("counts.gaps",),
    "estimators.adam": ("estimators.paper.adam",),
    "estimators.adam_generator": ("estimators.paper.adam_generator",),
    "estimators.adam_maps": ("estimators.paper.adam_maps",),
    "estimators.adam_spam": ("estimators.paper.adam_spam",),
    "estimators.calibration": ("estimators.spam.rows",),
    "estimators.constant": ("estimators.generator.constant", "algebra.propagator"),
    "estimators.coverage": ("estimators.linear.determination",),
    "estimators.cptp": ("estimators.maps.cptp",),
    "estimators.curve": ("estimators.generator.curve",),
    "estimators.design": ("estimators.linear.design", "algebra.conjugate"),
    "estimators.differences": ("estimators.paper.differences",),
    "estimators.factored_spam": ("estimators.paper.factored_spam",),
    "estimators.frame": ("estimators.generator.frame",),
    "estimators.gauge": ("estimators.spam.gauge", "algebra.gauge"),
    "estimators.generator": ("estimators.generator.protocol",),
    "estimators.goodness": ("estimators.linear.goodness", "estimates"),
    "estimators.joint": ("estimators.generator.joint",),
    "estimators.kernels": ("estimators.generator.kernels",),
    "estimators.kraus_rank": ("estimators.maps.kraus_rank",),
    "estimators.local": ("estimators.generator.local",),
    "estimators.map_gauge": ("estimators.spam.map_gauge",),
    "estimators.maps": ("estimators.maps.fit",),
    "estimators.noise": ("estimators.maps.noise",),
    "estimators.paper": ("estimators.paper.choices",),
    "estimators.regression": ("estimators.paper.regression",),
    "estimators.semidefinite": ("estimators.spam.semidefinite",),
    "estimators.series": ("estimators.maps.series",),
    "estimators.smoothing": ("estimators.generator.smoothing",),
    "estimators.spam": ("estimators.spam.fit", "estimators.spam.calibration"),
    "estimators.spam_model": ("estimators.spam.model",),
    "estimators.spam_solver": (),
    "estimators.sparse_series": ("estimators.generator.sparse_series",),
    "estimators.steps": ("estimators.generator.steps",),
    "inference.analysis": ("inference.findings",),
    "inference.direct_recipe": ("inference.generator_stage",),
    "inference.effect_size": ("inference.verdict.effect_size",),
    "inference.intervals": ("inference.intervals.terms",),
    "inference.negativity": ("inference.verdict.negativity",),
    "inference.paper_bootstrap": ("inference.paper.bootstrap",),
    "inference.paper_checks": ("inference.paper.checks",),
    "inference.paper_recipe": ("inference.paper.recipe",),
    "inference.paper_stages": ("inference.paper.stages",),
    "inference.paper_steps": ("inference.paper.steps",),
    "inference.revival": ("inference.verdict.revival",),
    "inference.sorted_rates": ("inference.intervals.sorted_rates",),
    "inference.statement": ("inference.verdict.statement",),
    "inference.summary": (),
    "inference.verdict": ("inference.verdict.decision",),
    "inference.window_statistic": ("inference.verdict.window_statistic",),
    "inference.windows": ("inference.verdict.windows",),
    "estimators.device": (),
    "estimators.device.aliases": ("device.fitting.aliases",),
    "estimators.device.broken": ("device.fitting.broken",),
    "estimators.device.circuit": ("device.fitting.circuit",),
    "estimators.device.fit": ("device.fitting.search", "device.fitting.settling"),
    "estimators.device.free_maps": ("device.fitting.free_maps",),
    "estimators.device.frequencies": ("device.fitting.frequencies",),
    "estimators.device.general": ("device.fitting.general",),
    "estimators.device.hidden": ("device.fitting.hidden",),
    "estimators.device.hypothesis": ("device.fitting.hypothesis", "device.fitting.prior"),
    "estimators.device.information": ("device.model.information",),
    "estimators.device.likelihood": ("device.model.likelihood",),
    "estimators.device.model": ("device.model.device",),
    "estimators.device.observations": ("device.model.dataset",),
    "estimators.device.scatter": ("device.fitting.scatter",),
    "estimators.device.selection": ("device.fitting.selection",),
    "estimators.device.signals": ("device.fitting.signals",),
    "estimators.device.solver": ("device.fitting.solver", "device.fitting.posterior", "algebra.cholesky"),
    "estimators.device.starts": ("device.fitting.starts",),
    "estimators.device.terms": ("device.model.terms",),
    "estimators.device.turning": ("device.fitting.turning",),
    "estimators.generator.caching": ("caching",),
    "estimators.linear.conjugate": ("algebra.conjugate",),
    "estimators.linear.goodness": ("estimates",),
    "estimators.spam.gauge": ("algebra.gauge",),
    "estimators.spam.pulse_sizes": (),
    "estimators.spam.solver": (),
    "inference.device": (),
    "inference.device.bounds": ("device.findings.bounds",),
    "inference.device.causes": ("device.findings.causes",),
    "inference.device.drift": ("device.findings.drift",),
    "inference.device.examine": ("device.findings.examine",),
    "inference.device.lab_numbers": ("device.findings.lab_numbers",),
    "inference.device.quantities": ("device.findings.quantities", "estimates"),
    "inference.device.readiness": ("device.findings.readiness",),
    "inference.device.remarks": ("device.findings.remarks",),
    "inference.device.revivals": ("device.findings.revivals",),
    "inference.device.roughness": ("device.findings.roughness",),
    "inference.device.wander": ("device.findings.wander",),
    "inference.results": ("device.results", "estimates"),
    "pipeline.acquisition": ("pipeline.identity",),
    "pipeline.tracking": ("pipeline.launch",),
    "report.formatting": (),
    "report.tables": ("report.device_tables",),
    "report.wording": (),
    "sources.circuits.qiskit_device": ("sources.circuits.providers",),
}
"""For each released module, those that now hold what it no longer does."""

RENAMED = {
    "estimators.coverage": {
        "Coverage": "estimators.linear.determination:Determination",
        "coverage_of": "estimators.linear.determination:determination_of",
    },
    "inference.direct_recipe": {"direct_recipe": "inference.generator_stage:reconstruct_generator"},
    "inference.paper_steps": {"Steps": "inference.paper.steps:ChosenStencils"},
    "inference.summary": {"summarize": "inference.findings:Analysis.summary"},
    "report.formatting": {"p_value": "wording:p_value_text"},
    "report.wording": {"constant_model_quality": "report.wording:device_model_quality"},
}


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


class _LivingModule(SourceFileLoader):
    """A module that lost some names, or a package that took a module's path."""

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
