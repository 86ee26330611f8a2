"""The ``qlt`` command. It loads the numerical code only when there is a job to run, so that ``--help`` is quick."""

import argparse
import io
import os
import sys
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from qlt.errors import QltError
from qlt.pipeline.command.arguments import config_dir_of, for_hydra
from qlt.pipeline.command.failures import exit_with_message, terminated_like_ctrl_c
from qlt.pipeline.command.sweep_table import closing_table
from qlt.pipeline.config import user_yaml
from qlt.pipeline.versioning import project
from qlt.pipeline.versioning.request import write_request
from qlt.sample import copy_sample
from qlt.workers import end_with


def main(arguments: Sequence[str] | None = None) -> None:
    arguments = sys.argv[1:] if arguments is None else arguments
    if "--version" in arguments:
        print(f"qlt {metadata.version('qlt')}")
        return
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a narrow code page must not cost the table
    traceback = os.environ.get("HYDRA_FULL_ERROR") == "1"
    with terminated_like_ctrl_c(), exit_with_message(traceback):
        match arguments:
            case ["init"] if not Path("init").is_file():
                project.init()
            case ["init", *_] if not Path("init").is_file():
                raise QltError("qlt init takes no arguments. It makes this git repository a DVC project of qlt")
            case ["pages", *rest] if not Path("pages").is_file():
                from qlt.pipeline.command.pages import write_pages

                write_pages(rest)
            case ["sample"] if not Path("sample").is_file():
                copy_sample()
            case ["--stage", "version"]:
                project.write_version()
                project.write_machine()
                write_request()
            case ["--stage", *stage]:
                from qlt.pipeline.versioning import stages as dvc_stages

                dvc_stages.main(stage)
            case _:
                _run_with_hydra(arguments, traceback)


def _run_with_hydra(arguments: Sequence[str], traceback: bool) -> None:
    # The launchers pickle the closure, so every job of a sweep gets the same id.
    launch_id, launcher = uuid.uuid4().hex, os.getpid()

    @hydra.main(config_path="pkg://qlt.conf", config_name="config", version_base="1.3")
    def app(composed: DictConfig) -> None:
        from qlt.pipeline.command.job import run_job

        if HydraConfig.get().runtime.choices.get("hydra/launcher") == "joblib":
            end_with(launcher)
        run_job(composed, launch_id, traceback)

    with _handed_to_hydra(for_hydra(arguments)), _help_as_text(), closing_table(launch_id):
        user_yaml.register(config_dir_of(arguments))
        app()


@contextmanager
def _help_as_text() -> Iterator[None]:
    """Hydra 1.3 gives argparse a lazy object as one option's help, which Python 3.14 refuses.

    Hydra builds its parser where no caller can reach it, so on such a Python the help is replaced on its way in.
    """
    if sys.version_info < (3, 14):
        yield
        return
    parser: Any = argparse.ArgumentParser
    add_argument = parser.add_argument

    def with_text(self: Any, *flags: str, **options: Any) -> Any:
        if "--shell-completion" in flags:
            options["help"] = "Install or uninstall shell completion, as in: -sc install=bash"
        return add_argument(self, *flags, **options)

    parser.add_argument = with_text
    try:
        yield
    finally:
        parser.add_argument = add_argument


@contextmanager
def _handed_to_hydra(arguments: list[str]) -> Iterator[None]:
    """Hydra takes arguments only from ``sys.argv``, and without the variable it reports errors in its own way."""
    argv, variable = sys.argv, os.environ.get("HYDRA_FULL_ERROR", "0")
    sys.argv, os.environ["HYDRA_FULL_ERROR"] = ["qlt", *arguments], "1"
    try:
        yield
    except ValueError as error:
        if str(error).startswith("Config group override must be"):
            raise QltError(
                "a group takes a name (bootstrap=none), and its keys take numbers (bootstrap.samples=50)"
            ) from error
        raise
    except RuntimeError as error:
        if '"srun"' in str(error):
            raise QltError("Slurm's srun is not on this machine: use hydra/launcher=joblib to sweep here") from error
        if type(error).__module__.startswith("submitit"):
            raise QltError(f"the cluster refused or lost a job: {error}") from error
        raise
    finally:
        sys.argv, os.environ["HYDRA_FULL_ERROR"] = argv, variable
