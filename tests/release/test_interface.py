"""Programs and configs that were written against a release."""

import json
import pkgutil

import pytest

import qlt
from qlt.pipeline.config.schema import Config
from qlt.pipeline.config.validation import build, flatten
from qlt.pipeline.runs.identity import asks_for
from scripts.pinning.interface import defaults, parameters
from tests.pipeline.helpers import composed


def positional(written):
    stars = [place for place, name in enumerate(written) if name.startswith("*")]
    return [name.rstrip("=") for name in written[: min(stars, default=None)]]


def accepts(now, then):
    """Whether every call that fitted the parameters ``then`` means the same to those of ``now``."""
    if now is None or then is None:
        return then is None
    kept = all(name == "*" or name in now or f"{name}=" in now for name in then)
    none_required = all(name in then or name.startswith("*") or name.endswith("=") for name in now)
    return kept and none_required and positional(now)[: len(positional(then))] == positional(then)


def breaks(path, then):
    try:
        value = pkgutil.resolve_name(path)
        members = {name: getattr(value, name) for name in then.get("members", ())}
    except (ImportError, AttributeError) as error:
        yield f"{path}: {error}"
        return
    if "parameters" in then and not (callable(value) and accepts(parameters(value), then["parameters"])):
        yield f"{path} took {then['parameters']}, and takes {parameters(value)}"
    for name, member in members.items():
        if not accepts(parameters(member), then["members"][name]):
            yield f"{path}.{name} took {then['members'][name]}, and takes {parameters(member)}"
    for name, default in then.get("defaults", {}).items():
        if (now := defaults(value).get(name)) != default and repr(now) != repr(default):  # NaN differs from itself
            yield f"{path}: the default of {name} was {default!r}, and is {now!r}"


@pytest.mark.parametrize(
    ("now", "accepted"),
    [
        ("a b= * c=", True),
        ("a= b= new= c= * other=", True),
        ("a new= b= * c=", False),
        ("a * b= c=", False),
        ("a b * c=", False),
        ("a b=", False),
        ("a b= * c= new", False),
    ],
)
def test_the_rule_for_parameters(now, accepted):
    assert accepts(now.split(), ["a", "b=", "*", "c="]) == accepted


@pytest.mark.slow
def test_every_released_name_takes_the_calls_that_it_took(release):
    """A name that moves goes in qlt/released/paths.py. A new field of a base class needs ``kw_only=True``."""
    names = json.loads((release / "names.json").read_text())
    found = [text for path, then in names.items() for text in breaks(path, then)]
    assert not found, "\n".join(found)
    assert {path.removeprefix("qlt:") for path in names if path.startswith("qlt:")} <= set(qlt.__all__)


@pytest.mark.slow
def test_every_released_config_builds_and_means_the_same_experiment(release):
    for choice, then in json.loads((release / "configs.json").read_text()).items():
        values = composed(choice)
        assert flatten(then["values"]).keys() <= flatten(values).keys(), choice
        stored, today = build(Config, then["values"]), build(Config, values)
        for group in ("source", "estimator", "optimizer"):
            assert type(getattr(stored, group)) is type(getattr(today, group)), choice
        assert asks_for(stored, then["recipe"]) and asks_for(today, then["recipe"]), choice
