"""``qlt init``, which makes the user's git repository a DVC project of the installed qlt."""

import hashlib
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import yaml
from hydra import compose, initialize_config_dir
from omegaconf import DictConfig, OmegaConf

from qlt.atomic import write_text
from qlt.errors import QltError
from qlt.pipeline.config import user_yaml
from qlt.pipeline.runs.code_version import code_version
from qlt.pipeline.runs.folder import DVC_FOLDER

PARAMS = Path("params.yaml")
_CONF = Path("conf")
_PROJECT = _CONF / "project.yaml"
_PIPELINE = Path("dvc.yaml")
_TEMPLATE = Path(__file__).with_name("project_template")
_MARKS = {_PIPELINE: b" --stage acquire", PARAMS: b"_target_: qlt.", _PROJECT: b"pkg://qlt.conf"}
"""What shows that a file is that of a project, however it was edited since."""
_PLUGIN = Path(".dvc/hydra_plugins/qlt_yaml.py")
_PLUGIN_TEXT = '''\
"""Lets DVC read the files of conf/ as qlt does. Hydra finds the plugins among this module's names."""

from qlt.pipeline.config.user_yaml import TextSearchPath, TextSource

__all__ = ["TextSearchPath", "TextSource"]
'''
_DVC_HYDRA = {"enabled": True, "config_name": _PROJECT.stem, "plugins_path": ".dvc"}
_IGNORED = ("/outputs/", "/multirun/", "/mlflow.db*", "/mlruns/", "/dvc_plots/", "__pycache__/")


def init() -> None:
    """Add what is missing. If anything stands in the way, change nothing."""
    top = _repository()
    _require_no_other_project()
    _set_up_dvc(subfolder=not top.samefile("."))
    files = {path.relative_to(_TEMPLATE): path.read_text(encoding="utf-8") for path in _TEMPLATE.rglob("*.yaml")}
    # Under its real name, DVC would take the template for a pipeline of any repository that holds qlt.
    stages = files.pop(Path("stages.yaml"))
    files[_PIPELINE] = stages.replace("- qlt: qlt\n", yaml.safe_dump([{"qlt": _command()}], width=10**4))
    for path, text in sorted({**files, _PLUGIN: _PLUGIN_TEXT}.items()):
        _add(path, text)
    _add(PARAMS, OmegaConf.to_yaml(composed(), resolve=True))
    _ignore_results()
    print("\nCommit these files. Then `dvc repro` runs params.yaml, and `dvc exp run -S KEY=VALUE` an experiment.")


def composed(conf: Path = _CONF) -> DictConfig:
    """Return what ``dvc exp run`` composes without overrides, in a project or in a clone of qlt."""
    user_yaml.register()
    with initialize_config_dir(str(conf.resolve()), version_base="1.3"):
        return compose(_PROJECT.stem if (conf / _PROJECT.name).exists() else "config")


def write_version() -> None:
    write_text(DVC_FOLDER / "version.txt", f"qlt {code_version()}\n")


def write_machine() -> None:
    """Record the chosen machine as a hash, because a mistyped address may hold a secret."""
    chosen = repr([os.environ.get(name, "") for name in ("IQM_SERVER_URL", "IQM_QUANTUM_COMPUTER")])
    write_text(DVC_FOLDER / "machine.txt", hashlib.sha256(chosen.encode()).hexdigest()[:16] + "\n")


def _repository() -> Path:
    if not shutil.which("git"):
        raise QltError("DVC needs git, which is not on the PATH")
    done = subprocess.run(["git", "rev-parse", "--show-toplevel"], capture_output=True)
    if done.returncode:
        raise QltError(f"run `git init` first, for DVC needs a repository ({os.fsdecode(done.stderr).strip()})")
    return Path(os.fsdecode(done.stdout).removesuffix("\n"))


def _require_no_other_project() -> None:
    taken = [path for path in _MARKS if os.path.lexists(path) and not _bears_mark(path)]
    # qlt's own config.yaml would be hidden by one of the user's.
    taken += [path for path in (_CONF / "config.yaml", _CONF / "source", _CONF) if path.is_file()]
    if taken:
        raise QltError(_in_the_way(" and ".join(map(str, taken))))


def _bears_mark(path: Path) -> bool:
    return path.is_file() and _MARKS[path] in path.read_bytes()


def _in_the_way(what: str) -> str:
    return f"qlt init overwrites nothing, and found {what} of another project. Run it in a new subfolder instead"


def _set_up_dvc(subfolder: bool) -> None:
    from dvc.config import Config  # DVC is slow to load
    from dvc.exceptions import DvcException
    from dvc.repo import Repo

    try:
        if new := not Path(".dvc").exists():
            Repo.init(subdir=subfolder).close()
        config = Config(".dvc")
        hydra = config.read("repo").get("hydra", {})
        if any(
            key not in _DVC_HYDRA or str(value) != str(_DVC_HYDRA[key])
            for key, value in hydra.items()
            if key != "enabled"
        ):
            raise QltError(_in_the_way("Hydra settings in .dvc/config"))
        if config["hydra"] != _DVC_HYDRA:
            with config.edit() as settings:
                settings["hydra"].update(_DVC_HYDRA)
                if new:
                    settings["core"].update(analytics=False, check_update=False)
            print(f"{'wrote' if new else 'added to'} .dvc/config")
    except DvcException as error:
        raise QltError(f"DVC cannot be set up here: {error}") from error


def _command() -> str:
    """Return plain ``qlt``, which works in every clone, unless that would not be this one."""
    found = shutil.which("qlt")
    if found and Path(sysconfig.get_path("scripts")).resolve() == Path(found).resolve().parent:
        return "qlt"
    print("note: this qlt is not the one on the PATH, so dvc.yaml names it in full", file=sys.stderr)
    return (subprocess.list2cmdline if os.name == "nt" else shlex.join)([sys.executable, "-m", "qlt"])


def _add(path: Path, text: str) -> None:
    if not (kept := os.path.lexists(path)):
        write_text(path, text)
    print(f"{'kept' if kept else 'wrote'} {path}")


def _ignore_results() -> None:
    path = Path(".gitignore")
    before = path.read_bytes() if path.exists() else b""
    if missing := [line for line in _IGNORED if line.encode() not in before.splitlines()]:
        with path.open("a") as file:
            file.write("\n" * bool(before) + "".join(f"{line}\n" for line in missing))
        print(f"{'added to' if before else 'wrote'} {path}")
