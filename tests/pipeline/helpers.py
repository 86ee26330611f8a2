"""What the pipeline's tests share."""

import compileall
import json
import logging
import os
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from hydra import compose, initialize_config_module
from omegaconf import OmegaConf

from qlt.errors import QltError
from qlt.pipeline.command.cli import main
from qlt.sources.lindbladian import LindbladianSimulator

ROOT = Path(__file__).parents[2]
EASY = ("source=lindbladian", "source.qubits=1", "source.jumps=[{operator:'-',rate:0.5}]", "grid=paper")
"""A qubit that only decays, which is several times quicker to analyse than the paper's benchmark."""
SMALL = (*EASY, "bootstrap.samples=5", "bootstrap.verdict_samples=39", "progress=false")
BARE = ("bootstrap=none", "report=false", "tracking=none", "progress=false")
RESULTS = ("counts.csv", "models.npz", "summary.json")


def decaying(qubits=1):
    return LindbladianSimulator(qubits, jumps=[{"operator": "-".ljust(qubits, "I"), "rate": 0.5}])


@dataclass(frozen=True)
class PaidSource:
    """Stands in for hardware, and writes a line in its ledger for every measurement that it charges for."""

    ledger: str = "ledger.txt"
    qubits: int = 1
    retries: int = 0

    def acquire(self, plan, folder):
        (folder / "jobs").mkdir(exist_ok=True)
        (folder / "jobs" / "manifest.json").write_text("{}")
        if Path(f"{self.ledger}.offline").exists():
            raise QltError("the connection was lost")
        with Path(self.ledger).open("a") as ledger:
            ledger.write("charged\n")
        simulated = decaying(self.qubits).acquire(plan)
        return replace(simulated, description="a stand-in for hardware", simulated=False, truth=None)


def add_paid_source(conf):
    """One YAML file, which with the class above is all that a new source takes."""
    (conf / "source").mkdir(parents=True, exist_ok=True)
    (conf / "source" / "paid.yaml").write_text(f"_target_: {__name__}.PaidSource\nledger: ledger.txt\nretries: 0\n")


@contextmanager
def as_a_user(folder, monkeypatch):
    monkeypatch.chdir(folder)
    for variable in ("MLFLOW_TRACKING_URI", "MLFLOW_EXPERIMENT_NAME", "HYDRA_FULL_ERROR"):
        monkeypatch.delenv(variable, raising=False)
    root = logging.getLogger()
    handlers, level = root.handlers[:], root.level
    yield lambda *arguments: main(list(arguments))
    root.handlers[:] = handlers
    root.setLevel(level)


@cache
def composed(*overrides):
    if "source=file" in overrides:
        overrides = (*overrides, "source.path=mine.csv")
    with initialize_config_module("qlt.conf", version_base="1.3"):
        return OmegaConf.to_container(compose("config", list(overrides)), resolve=True)


def charges(folder):
    ledger = folder / "ledger.txt"
    return len(ledger.read_text().splitlines()) if ledger.exists() else 0


def summary(folder):
    return json.loads((Path(folder) / "summary.json").read_text())


def snapshot(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file() and path.name != ".lock")
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


@cache
def compile_once():
    """Where Python is told to write no bytecode, each new process would spend a second on compiling qlt."""
    compileall.compile_dir(ROOT / "qlt", quiet=1)


def python(*arguments, cwd, check=True, **variables):
    """Run this Python in a process of its own, with none of the caller's MLflow or DVC set-up."""
    compile_once()
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(("MLFLOW_TRACKING", "GIT_"))}
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    search = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    environment = {**inherited, "PATH": path, "PYTHONPATH": search, **variables}
    done = subprocess.run([sys.executable, *arguments], cwd=cwd, env=environment, capture_output=True, text=True)
    assert not check or done.returncode == 0, done.stdout + done.stderr
    return done
