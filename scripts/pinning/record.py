"""Run by pin_release.py under a release's code: write its artefacts and its interface into the working directory."""

import getpass
import json
import os
import re
import shutil
import socket
import subprocess
import sys
import zipfile
from contextlib import chdir, redirect_stdout, suppress
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

from hydra import compose, initialize_config_dir
from interface import configs, names
from omegaconf import OmegaConf
from qlt.pipeline.cli import main as qlt
from stand_in import MACHINE, TOKEN, StandIn

QUIET = ("report=false", "tracking=none", "progress=false")
BRIEF = ("bootstrap=none", *QUIET)
SIMULATED = ("source.qubits=1", "grid.times=[0.2,0.4]", "bootstrap.samples=5", "bootstrap.verdict_samples=39", *QUIET)
CIRCUITS = ("source.qubits=[1]", "grid.times=[0.36,1.2]", "grid.dt=[]", "++source.circuits_per_job=18")
CIRCUITS += BRIEF
JOBS = 3
"""Of each experiment on circuits: 18 settings at two times and in the calibration."""
COMMANDS = {
    "run": [*SIMULATED],
    "paper_run": [*SIMULATED, "estimator=paper", "optimizer=direct", "grid=central"],
    "interrupted": ["source=helmi", *CIRCUITS, "shots=20"],
    "sweep": ["--multirun", "source=helmi", *CIRCUITS, "shots=20,30"],
    "simulated_sweep": ["--multirun", "source=aer,helmi_twin", *CIRCUITS, "shots=20"],
}
LINE = ("source=aer", "source.coupling_map=[[0,1],[1,2]]", "source.patches=[[0,1],[2]]", "source.circuits_per_job=999")
ROUGH = ("planner.t1=4", "planner.t2=6", "planner.detuning=0.02")
if HAS_CHIPS := (Path(sys.argv[1]) / "qlt" / "sources" / "chip").is_dir():  # Plans and projects came with them.
    COMMANDS |= {
        "hidden_run": ["experiment=spectator", "source.circuits_per_job=999", *SIMULATED[2:]],
        "planned_run": ["experiment=damped_qubit", *ROUGH, "planner.shots=100000", *SIMULATED[2:]],
        "chip": [*LINE, "grid.times=[2,8]", "grid.dt=[]", "chip.workers=1", *SIMULATED[2:]],
        "interrupted_chip": ["source=iqm", "source.patches=[[0],[1]]", *CIRCUITS[1:], "chip.workers=1", "shots=20"],
        "interrupted_plan": ["source=iqm", CIRCUITS[0], *ROUGH, "planner.goal=memory", "planner.shots=4000", *BRIEF],
    }


def run(name: str, folder: str | None = None) -> None:
    qlt([*COMMANDS[name], f"output_dir={folder or name}"])


def interrupt(server: StandIn, name: str, fetched: int) -> None:
    """Leave ``name`` with every job submitted and some fetched, and keep the counts that the release ends with."""
    server.fail("measurements", 401, after=server.requests.count("measurements") + fetched)
    try:
        run(name)
    except SystemExit:
        submitted = len(server.jobs)
        run(name, shutil.copytree(name, "finished"))
        assert len(server.jobs) == submitted
        shutil.move(max(Path("finished").rglob("counts.csv")), f"{name}_counts.csv")
        shutil.rmtree("finished")
    else:
        sys.exit(f"{name} was not interrupted")


def write_chip() -> None:
    """A finished run, beside one patch as an interrupted analysis leaves it."""
    stages = import_module("qlt.pipeline.stages")
    if not hasattr(stages, "forget_finished"):  # In 7667b5a a chip has stages of its own.
        stages = import_module("qlt.pipeline.chip.stages")
    with mock.patch.object(stages, "forget_finished"):
        run("chip")
    Path("chip/unfinished/q0-q1.npz").unlink()


def write_project(server: StandIn) -> None:
    """A project whose stage acquire was interrupted. As one file, or git and DVC would take its files for ours."""
    with TemporaryDirectory() as folder, chdir(folder):
        subprocess.run(["git", "init", "--quiet"], check=True)
        qlt(["init"])
        with initialize_config_dir(str(Path("conf").resolve()), version_base="1.3"):
            values = compose("project", [*COMMANDS["interrupted"], "shots=25", "report=true"])
        OmegaConf.save(values, "params.yaml", resolve=True)
        server.fail("measurements", 401, after=server.requests.count("measurements") + 1)
        with suppress(SystemExit):
            qlt(["--stage", "acquire"])
        assert len(list(Path("outputs").rglob("counts*"))) == 1
        kept = (path for path in sorted(Path().rglob("*")) if path.is_file() and path.name != ".lock")
        files = {str(path): path.read_text() for path in kept if not str(path).startswith((".git/", ".dvc/tmp"))}
    write_lines("project.json", files)


def write_artefacts(server: StandIn, tree: Path) -> None:
    os.environ.update(IQM_SERVER_URL=server.url, IQM_QUANTUM_COMPUTER=MACHINE, IQM_TOKEN=TOKEN, no_proxy="127.0.0.1")
    for name in ("run", "paper_run", "simulated_sweep"):
        run(name)
    interrupt(server, "interrupted", 1)
    interrupt(server, "sweep", JOBS + 1)
    if HAS_CHIPS:
        for name in ("hidden_run", "planned_run"):
            run(name)
        write_chip()
        for name in ("interrupted_chip", "interrupted_plan"):
            interrupt(server, name, 1)
        write_project(server)
    write_lines("server.json", {job: server.measurements(job) for job in server.jobs})
    write_lines("commands.json", COMMANDS)
    shutil.copy(tree / "params.yaml", "params.yaml")
    with Path("hardware_params.yaml").open("w") as file, redirect_stdout(file):
        qlt([*COMMANDS["interrupted"], "report=true", "--cfg", "job", "--resolve"])
    for folder in [*Path().glob("*sweep/[0-9]"), *Path().glob("*_run/jobs"), *Path().glob("chip/jobs")]:
        shutil.rmtree(folder)
    for path in [*Path().rglob(".lock"), *Path().rglob("multirun.yaml")]:
        path.unlink()


def write_lines(name: str, entries: dict) -> None:
    """JSON with one entry a line, which keeps it short and its changes readable."""
    lines = (f"{json.dumps(key)}: {json.dumps(value, separators=(',', ':'))}" for key, value in entries.items())
    Path(name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


def require_own_code(installed: Path) -> None:
    for name, module in sys.modules.items():
        file = vars(module).get("__file__") if name.partition(".")[0] == "qlt" else None
        if file and not Path(file).is_relative_to(installed):
            sys.exit(f"{name} came from {file}, and not from the release")


def require_no_trace(*traces: str) -> None:
    pattern = re.compile("|".join(rf"(?<!\w){re.escape(trace)}(?!\w)" for trace in traces).encode())
    for path in filter(Path.is_file, Path().rglob("*")):
        content = path.read_bytes()
        if path.suffix == ".npz":
            with zipfile.ZipFile(path) as archive:
                texts = map(archive.read, {"fields.npy", "id.npy"} & set(archive.namelist()))
                content = b" ".join(texts).replace(b"\0", b"")  # NumPy's text has four bytes a letter
        if found := pattern.search(content):
            sys.exit(f"{path} holds {found[0]!r}, which belongs to this machine")


if __name__ == "__main__":
    tree, installed = map(Path, sys.argv[1:])
    server = StandIn()
    try:
        write_artefacts(server, tree)
    finally:
        server.close()
    write_lines("configs.json", configs(installed / "qlt" / "conf"))
    write_lines("names.json", names(tree))
    require_own_code(installed)
    folders = map(str, (tree, installed.parent, Path.home(), sys.prefix))
    require_no_trace(*folders, getpass.getuser(), socket.gethostname(), server.url.removeprefix("http://"), TOKEN)
