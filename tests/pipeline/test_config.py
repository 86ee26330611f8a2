import json
import re
from dataclasses import asdict, fields

import pytest
from hydra import compose, initialize_config_module

from qlt.estimators.generator.joint import Joint
from qlt.estimators.optimizers import Adam, Direct
from qlt.pipeline.config.schema import Config
from qlt.pipeline.config.validation import build, flatten
from qlt.sources.environment import EnvironmentSimulator
from qlt.sources.grids import TimeGrid
from qlt.sources.iqm import IqmSource
from tests.pipeline.helpers import ROOT, composed

OPTIONS = sorted(f"{path.parent.name}={path.stem}" for path in (ROOT / "conf").glob("*/*.yaml"))


def configured(*overrides):
    return build(Config, composed(*overrides))


@pytest.mark.parametrize("option", OPTIONS)
@pytest.mark.slow
def test_every_option_composes_and_shows_every_field_with_the_default_of_its_class(option):
    values = composed(option)
    config = build(Config, values)
    for group in ("source", "estimator", "optimizer"):
        component = getattr(config, group)
        assert set(values[group]) == {"_target_", *(field.name for field in fields(component))}
        if option.startswith(f"{group}=") and option not in ("source=file", "source=helmi"):
            assert json.dumps(asdict(component)) == json.dumps(asdict(type(component)()))


@pytest.mark.slow
def test_every_key_and_option_is_in_the_reference():
    documented = set(re.findall(r"`([\w.]+)`", (ROOT / "docs" / "reference.md").read_text()))
    keys = {key for option in OPTIONS for key in flatten(composed(option)) if key.count(".") < 2}
    assert {key for key in keys if not key.endswith("_target_")} - documented == set()
    assert {option.partition("=")[2] for option in OPTIONS} - documented == set()


def test_the_default_is_the_papers_benchmark():
    config = configured()
    assert (config.source, config.estimator, config.optimizer) == (EnvironmentSimulator(), Joint(), Direct())
    assert config.grid == TimeGrid([0.1, 0.2, 0.3, 0.4], [], 0.02)
    assert (config.shots, config.bootstrap.samples, config.settings.calibration) == (10_000, 200, "all")


@pytest.mark.parametrize("source", ["aer", "iqm", "helmi", "helmi_twin"])
def test_circuits_default_to_the_papers_hardware_grid(source):
    config = configured(f"source={source}")
    assert (config.grid, config.shots) == (TimeGrid([0.36, 1.2, 2.4], [0.12, 0.24]), 1024)


def test_helmi_is_a_preset_of_iqm():
    assert configured("source=helmi").source == IqmSource(wait="padding", step=0.12)


def test_the_users_choices_win_over_those_that_a_source_or_an_estimator_brings():
    paper = configured("estimator=paper")
    assert (paper.optimizer, paper.bootstrap.samples) == (Adam(), 6)
    chosen = configured(
        "optimizer=direct", "bootstrap.samples=9", "grid=even", "shots=7", "estimator=paper", "source=aer"
    )
    assert (chosen.optimizer, chosen.bootstrap.samples, chosen.grid.dt, chosen.shots) == (Direct(), 9, [], 7)


def test_values_may_be_written_as_people_write_them():
    config = configured("at=5", "shots=1e3", "maps.rank=auto", "source=aer", "source.t1=40", "grid.dt=0.12")
    assert (config.at, config.shots, config.maps.rank) == ([5.0], 1000, "auto")
    assert (config.source.t1, config.grid.dt) == ([40.0], [0.12])


def test_the_slurm_launcher_asks_for_a_core_for_each_thread():
    pytest.importorskip("hydra_plugins.hydra_submitit_launcher")
    with initialize_config_module("qlt.conf", version_base="1.3"):
        launcher = compose("config", ["hydra/launcher=slurm", "threads=3"], return_hydra_config=True).hydra.launcher
    assert (launcher._target_.rpartition(".")[2], launcher.cpus_per_task) == ("SlurmLauncher", 3)
