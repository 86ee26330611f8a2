"""From what people type to what Hydra parses: ``qlt FILE``, and names that Hydra's grammar would misread."""

import argparse
import os
import re
from collections.abc import Sequence
from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException

from qlt.errors import QltError
from qlt.pipeline.command.suggestions import require_known_flags, require_no_loose_key, require_no_thousands
from qlt.pipeline.runs.folder import require_outside

_FLAGS_WITH_VALUE = {"--cfg", "-c", "--package", "-p", "--info", "-i", "--experimental-rerun"}
_FLAGS_WITH_VALUE |= {"--config-path", "-cp", "--config-name", "-cn", "--config-dir", "-cd"}
_STORED_CONFIG = ("--config-path", "-cp")
_HYDRA_SETTINGS = (
    "hydra.searchpath=[pkg://qlt.conf]",
    "hydra/output=qlt",
    "hydra/job_logging=qlt",
    "hydra.output_subdir=null",
)
"""What conf/config.yaml tells Hydra, and the config of an earlier run does not."""
_TEXT_KEYS = (
    "output_dir", "source.path", "source.circuit", "source.sheet", "source.prep", "source.patch", "source.germ",
    "tracking.experiment", "tracking.run_name",
)  # fmt: skip
_COUNTS_FILE = re.compile(r"\.(csv|tsv|json|xlsx|gz|nc|h5|hdf5)$", re.IGNORECASE)
_OVERRIDE = re.compile(r"(\+{0,2}[\w.@/]+=|~[\w.@/]+(=|$))")


def for_hydra(arguments: Sequence[str]) -> list[str]:
    """
    >>> for_hydra(["-m", "run 1.csv", "seed=1,2"])
    ['source=file', "source.path='run 1.csv'", 'seed=1,2', '-m']
    """
    files, overrides, flags = [], [], []
    for previous, argument in zip(["", *arguments], arguments, strict=False):
        if previous in _FLAGS_WITH_VALUE and not (previous in ("--info", "-i") and "=" in argument):
            flags.append(str(Path(argument).absolute()) if previous in _STORED_CONFIG else argument)
        elif os.path.isfile(argument) or (os.path.isdir(argument) and not _is_override(argument)):  # noqa: PTH112, PTH113
            files.append(argument)
        elif argument.startswith("-"):
            flags.append(argument)
        elif _is_override(argument):
            overrides.append(_protect_text(argument))
        else:
            files.append(argument)
    _require_elsewhere([Path(name) for name in files if os.path.isdir(name)], arguments)  # noqa: PTH112
    require_known_flags(flags, arguments)
    require_no_loose_key([name for name in files if not os.path.exists(name)], arguments)  # noqa: PTH110
    require_no_thousands(overrides, sweep=any(flag.startswith(("-m", "--m", "hydra.mode=")) for flag in arguments))
    if any(flag.partition("=")[0] in _STORED_CONFIG for flag in flags):
        overrides = [*_HYDRA_SETTINGS, *overrides]
    # Flags go last, because argparse takes only one unbroken run of overrides.
    return [*_file_source(files, overrides), *overrides, *(flag for flag in flags if flag != "--")]


def config_dir_of(arguments: Sequence[str]) -> Path | None:
    """Return the folder of options that Hydra's flag ``--config-dir`` names.

    >>> config_dir_of(["seed=1", "--config-dir=mine", "-c", "job"]).name, config_dir_of(["-m", "-cd"])
    ('mine', None)
    """
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--config-dir", "--config-di", "--config-d", "-cd", nargs="?", type=Path)
    parser.add_argument("-c", nargs="?")  # or it would pass for the start of -cd
    folder = parser.parse_known_args(arguments)[0].config_dir
    return folder and folder.absolute()


def quote(text: str) -> str:
    r"""Return a value that Hydra and OmegaConf both leave as it is.

    >>> print(quote("it's ${odd}"))
    'it\'s \${odd}'
    """
    escaped = re.sub(r"(\\*)\$\{", lambda match: 2 * match[1] + r"\${", text)
    return QuotedString(escaped, Quote.single).with_quotes()


def _require_elsewhere(folders: Sequence[Path], arguments: Sequence[str]) -> None:
    """Refuse to write into a lab's folder, before Hydra makes the run's. MLflow's database counts too."""
    named = [each.partition("=")[2].strip("'\"") for each in arguments if each.startswith("output_dir=")]
    logs_here = "tracking=none" not in arguments and not os.environ.get("MLFLOW_TRACKING_URI")
    for place in [*(named or ["."]), *["."] * logs_here]:
        require_outside(Path(place), folders)


def _is_override(argument: str) -> bool:
    """A missing file such as ``T=5.csv`` is no override, so that the message is about the file."""
    if not _OVERRIDE.match(argument) or argument.startswith(("/", "./", "../", "~/")):
        return False
    return not _COUNTS_FILE.search(argument) or argument.lstrip("+").startswith((*_TEXT_KEYS, "source.", "watch"))


def _file_source(files: list[str], overrides: list[str]) -> list[str]:
    if not files:
        return []
    for override in overrides:
        if override.startswith(("source=", "source.path=")) and override != "source=file":
            raise QltError(f"{files[0]!r} is read as a counts file, which does not go with {override}")
    # To OmegaConf, a bare ??? is a missing value.
    paths = [quote(f"./{name}" if name == "???" else name) for name in files]
    return ["source=file", f"source.path={paths[0] if len(paths) == 1 else '[' + ','.join(paths) + ']'}"]


def _protect_text(override: str) -> str:
    """Quote a name that has accents or brackets, or looks like a number, or is an existing file with a comma."""
    key, _, value = override.partition("=")
    if key.startswith(("source.select.", "source.dims.")):  # No config lists their keys.
        return f"++{override}"
    if key not in _TEXT_KEYS or value.startswith(("'", '"')):
        return override
    try:
        parsed = OverridesParser.create().parse_overrides([override])[0]
        misread = not parsed.is_sweep_override() and isinstance(parsed.value(), int | float | dict)
    except HydraException:
        misread = True
    return f"{key}={quote(value)}" if misread or os.path.exists(value) else override  # noqa: PTH110
