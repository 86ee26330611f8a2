"""One clear message, and no traceback, for whatever is not a fault of qlt's."""

import re
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from threading import current_thread, main_thread
from typing import Any, cast

from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf import OmegaConf
from omegaconf.errors import ConfigAttributeError, ConfigKeyError, OmegaConfBaseException
from yaml import YAMLError

from qlt.atomic import WriteError
from qlt.authorship import is_free, is_ours
from qlt.errors import QltError
from qlt.pipeline.command.pipes import outliving_the_reader
from qlt.pipeline.command.suggestions import home_of
from qlt.pipeline.config.validation import flatten, unknown_key

EXPECTED = (QltError, HydraException, OmegaConfBaseException, YAMLError, OSError, MemoryError)
ERROR_FILE = "error.txt"
_ERROR_FILES = "error*.txt"


class SweepError(QltError):
    """Some jobs failed. Hydra hands on the first failure alone, so each job leaves its message in its folder."""

    def __str__(self) -> str:
        folder, launch_id = self.args
        jobs: dict[str, list[str]] = {}
        for path in sorted(Path(folder).rglob(_ERROR_FILES), key=lambda path: (len(str(path)), path)):
            header, _, message = path.read_text(encoding="utf-8", errors="replace").partition("\n")
            if header.endswith(launch_id):
                jobs.setdefault(message.strip(), []).append(path.parent.name)
        return "\nerror: ".join(f"job {', '.join(names)}: {message}" for message, names in jobs.items())

    @classmethod
    def record(cls, error: BaseException, job: Path, sweep: Path, launch_id: str) -> "SweepError":
        text = f"Failed in sweep {launch_id}\n{explain(error)}\n"
        name = ERROR_FILE if is_free(job / ERROR_FILE) else f"error-{launch_id}.txt"
        (job / name).write_text(text, encoding="utf-8", errors="replace")
        return cls(str(sweep), launch_id)

    @staticmethod
    def forget(job: Path) -> None:
        for path in filter(is_ours, job.glob(_ERROR_FILES)):
            path.unlink()


@contextmanager
def exit_with_message(traceback: bool = False) -> Iterator[None]:
    try:
        with outliving_the_reader():
            yield
    except EXPECTED as error:
        if traceback:
            raise
        sys.exit(f"error: {explain(error)}")
    except KeyboardInterrupt as interrupt:
        print("interrupted", file=sys.stderr)
        sys.exit(128 + (signal.SIGTERM if isinstance(interrupt, _Terminated) else signal.SIGINT))


class _Terminated(KeyboardInterrupt):
    """SIGTERM has come, as from a scheduler or a shutdown."""


@contextmanager
def terminated_like_ctrl_c() -> Iterator[None]:
    """Make SIGTERM too record a job that is being sent, end the workers and cancel the cluster's jobs."""

    def interrupt(*_: object) -> None:
        raise _Terminated

    with ExitStack() as stack:
        if current_thread() is main_thread() and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
            stack.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, interrupt))
        yield


def explain(error: BaseException) -> str:
    cause = error.__cause__
    match error:
        case MissingConfigException(missing_cfg_file=str(name)) if "launcher/submitit_" in name:
            return f"{name.rpartition('/')[2]} is not installed: install qlt with its extra slurm"
        case MissingConfigException(missing_cfg_file=str(name), options=[_, *_] as options):
            group, _, option = name.rpartition("/")
            return f"there is no {group}={option}; choose from {', '.join(options)}"
        case OverrideParseException():
            return f"cannot read {error.override}: write key=value, with lists as [1,2] and odd text in quotes"
        case HydraException() if (
            isinstance(cause, ConfigAttributeError | ConfigKeyError) and cause.parent_node is not None
        ):
            return _misplaced_key(cause, override=str(error).partition("use +")[2])
        case HydraException() if isinstance(cause, OmegaConfBaseException):
            return f"{error}: {_first_line(cause)}".removeprefix(": ")
        case HydraException():
            return re.split(r"\s*(Config search path|Search path):", str(error))[0].strip()
        case OmegaConfBaseException():
            return f"{error.full_key}: {_first_line(error)}" if error.full_key else _first_line(error)
        case OSError(filename=str(name)) if not isinstance(error, WriteError):
            return f"{name}: {error.strerror}"
        case MemoryError():
            return f"out of memory. {error}"
    return str(error)


def _misplaced_key(cause: ConfigAttributeError | ConfigKeyError, override: str) -> str:
    prefix = str(cause.full_key).removesuffix(str(cause.key))
    if prefix.startswith("source.hamiltonian"):
        return f"write +{cause.full_key}=... with a plus sign, to add a term"
    root = OmegaConf.select(cause.parent_node, "." * (1 + prefix.count(".")))  # Each further dot is one level up.
    composed = cast(dict[str, Any], OmegaConf.to_container(root))
    if advice := home_of(override, [key for key in flatten(composed) if not key.startswith("hydra.")]):
        return f"there is no key {override.partition('=')[0]} here; {advice}"
    return unknown_key(prefix, str(cause.key), list(cause.parent_node))


def _first_line(error: BaseException) -> str:
    return str(error).partition("\n")[0]
