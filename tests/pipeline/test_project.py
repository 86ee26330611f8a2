"""``qlt init``. scripts/check_wheel.sh runs such a project under the real DVC, through an upgrade."""

import shutil
import subprocess
from pathlib import Path

import pytest
import yaml
from dvc.config import Config as DvcConfig

from qlt.pipeline.runs import code_version
from qlt.pipeline.versioning import stages as dvc_stages
from tests.pipeline.helpers import ROOT, add_paid_source, charges, snapshot, summary

NO_BYTECODE = shutil.ignore_patterns("__pycache__")


@pytest.fixture
def repository(qlt, tmp_path, monkeypatch):
    monkeypatch.setenv("DVC_SITE_CACHE_DIR", str(tmp_path / ".git" / "site_cache"))
    subprocess.run(["git", "init", "--quiet"], check=True)


def read(path):
    return yaml.safe_load(Path(path).read_text())


def working_files():
    return {name: content for name, content in snapshot(".").items() if not name.startswith((".git/", ".dvc/tmp"))}


def test_a_project_has_the_defaults_and_the_outputs_of_a_clone(qlt, repository):
    qlt("init")
    assert read("params.yaml") == read(ROOT / "params.yaml") | {"watch": "conf/source"}
    plugin = ".dvc/hydra_plugins/qlt_yaml.py"
    assert Path(plugin).read_text() == (ROOT / plugin).read_text()
    ours, clones = read("dvc.yaml"), read(ROOT / "dvc.yaml")
    assert ours["plots"] == clones["plots"]
    assert ours["stages"]["acquire"]["params"] == clones["stages"]["acquire"]["params"]
    assert clones["stages"].pop("request")["outs"][0] in ours["stages"]["version"]["outs"]
    for name, stage in clones["stages"].items():
        assert ours["stages"][name]["outs"] == stage["outs"]
        assert ("outputs/dvc/version.txt" in ours["stages"][name]["deps"]) == (name != "acquire")
    assert DvcConfig(".dvc")["core"]["analytics"] is False


@pytest.mark.slow
def test_a_second_init_adds_only_what_is_missing(qlt, repository):
    Path(".gitignore").write_text("*.log")
    qlt("init")
    assert Path(".gitignore").read_text().startswith("*.log\n/outputs/\n")
    for name in ("dvc.yaml", "params.yaml", "conf/project.yaml"):
        Path(name).write_text(f"# edited\n{Path(name).read_text()}")
    before = working_files()
    Path("conf/source/my_chip.yaml").unlink()
    qlt("init")
    assert working_files() == before


@pytest.mark.parametrize("name", ["dvc.yaml", "params.yaml", "conf/config.yaml", "conf", ".dvc/config"])
def test_another_project_is_left_as_it_is(refusal, repository, name):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text("[hydra]\n    config_name = train\n")
    before = working_files()
    assert name in refusal("init")
    assert working_files() == before


@pytest.mark.slow
def test_a_subfolder_may_be_a_project_and_a_plain_folder_may_not(qlt, refusal, repository, tmp_path, monkeypatch):
    Path("tomography").mkdir()
    monkeypatch.chdir("tomography")
    monkeypatch.setenv("GIT_CEILING_DIRECTORIES", str(tmp_path))
    assert "git init" in refusal("init")
    monkeypatch.delenv("GIT_CEILING_DIRECTORIES")
    qlt("init")
    assert {path.name for path in tmp_path.iterdir()} == {".git", "tomography"} and Path("params.yaml").exists()


@pytest.mark.slow
def test_the_users_own_source_is_composed_and_paid_for_once(qlt, repository, tmp_path):
    qlt("init")
    add_paid_source(Path("conf"))
    defaults = ["config", "_self_", {"override source": "paid"}, {"override bootstrap": "none"}]
    Path("conf/project.yaml").write_text(yaml.safe_dump(read("conf/project.yaml") | {"defaults": defaults}))
    Path("params.yaml").write_text(yaml.safe_dump(dvc_stages.composed_defaults()))
    for stage in ("acquire", "acquire", "fit"):
        qlt("--stage", stage)
    assert (charges(tmp_path), summary("outputs/dvc")["bootstrap"]["samples"]) == (1, 0)


def test_the_version_follows_the_code_and_not_its_place(qlt, tmp_path, monkeypatch):
    def version():
        qlt("--stage", "version")
        return Path("outputs/dvc/version.txt").read_text()

    first = version()
    monkeypatch.setattr(code_version, "PACKAGE", shutil.copytree(ROOT / "qlt", tmp_path / "moved", ignore=NO_BYTECODE))
    assert version() == first
    monkeypatch.setattr(
        code_version, "PACKAGE", shutil.copytree(ROOT / "qlt", tmp_path / "changed", ignore=NO_BYTECODE)
    )
    (tmp_path / "changed" / "seeds.py").write_text("")
    assert version() != first


@pytest.mark.parametrize("variable", ["IQM_SERVER_URL", "IQM_QUANTUM_COMPUTER"])
def test_another_machine_changes_a_dependency_of_acquire(qlt, monkeypatch, variable):
    def mark(value):
        monkeypatch.setenv(variable, value)
        qlt("--stage", "version")
        return Path("outputs/dvc/machine.txt").read_text()

    assert mark("first") == mark("first") != mark("second")
    stages = yaml.safe_load((ROOT / "qlt/pipeline/versioning/project_template/stages.yaml").read_text())["stages"]
    assert "outputs/dvc/machine.txt" in set(stages["acquire"]["deps"]) & set(stages["version"]["outs"])
