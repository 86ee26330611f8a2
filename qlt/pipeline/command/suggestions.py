"""What was probably meant, when the command line is written in another program's manner."""

import re
import shlex
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cache
from importlib.resources import files
from itertools import pairwise
from pathlib import Path

import yaml

from qlt.errors import QltError
from qlt.pipeline.config.validation import flatten

_HYDRA_FLAGS = (
    "--help", "--hydra-help", "--version", "--cfg", "--resolve", "--package", "--run", "--multirun", "--info",
    "--shell-completion", "--config-path", "--config-name", "--config-dir", "--experimental-rerun",
)  # fmt: skip
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(,\d{3})+")


def require_known_flags(flags: Sequence[str], arguments: Sequence[str]) -> None:
    """
    >>> require_known_flags(["--dry-run"], ["a.csv", "--dry-run"])
    Traceback (most recent call last):
    qlt.errors.QltError: there is no flag --dry-run: write dry_run=true
    """
    for flag in flags:
        name, _, value = flag.partition("=")
        if name.startswith("--") and not any(known.startswith(name) for known in _HYDRA_FLAGS):
            form = _override(name[2:].replace("-", "_"), value or _following(flag, arguments))
            raise QltError(f"there is no flag {name}: write {form or 'KEY=VALUE; qlt --help lists the keys'}")


def require_no_loose_key(missing_files: Collection[str], arguments: Sequence[str]) -> None:
    """
    >>> require_no_loose_key(["shots", "=", "1000"], ["shots", "=", "1000"])
    Traceback (most recent call last):
    qlt.errors.QltError: there is no file 'shots'; to set the key, write shots=1000, without spaces
    """
    for previous, word in pairwise(["", *arguments]):
        if word not in missing_files:
            continue
        key, value = re.split(r"\s*[=:\s]\s*|$", word, maxsplit=1)
        form = _override(key, value or _following(word, arguments))
        if form or (previous.endswith("=") and (form := previous + word)):
            raise QltError(f"there is no file {word!r}; to set the key, write {form}, without spaces")


def require_no_thousands(overrides: Sequence[str], sweep: bool) -> None:
    """A comma separates the values of a sweep. Even there, nobody writes one of them as 000."""
    for override in overrides:
        key, _, value = override.partition("=")
        if _THOUSANDS.fullmatch(value) and (not sweep or ",0" in value):
            raise QltError(
                f"write {key}={value.replace(',', '')}, without commas: they separate the values of a --multirun"
            )


def home_of(override: str, present: Collection[str]) -> str | None:
    """Return the right form of an override whose key belongs to another group or option.

    ``present`` has the config's keys.

    >>> home_of("qubits=1", ["source.qubits"])
    'did you mean source.qubits=1?'
    """
    key, _, value = override.partition("=")
    name = key.rpartition(".")[2]
    here = [each for each in present if each.rpartition(".")[2] == name]
    if _full_key(name):  # The planner's keys repeat the names of others, which are more often meant.
        here = [each for each in here if not each.startswith("planner.")]
    if (key not in _homes() or name in _defaults()) and here:
        return f"did you mean {' or '.join(f'{each}={value}' for each in here)}?"
    if not (full := _full_key(key) or _full_key(name)) or not (options := _homes()[full]):
        return None
    if full == "source.path":
        return f"add source=file, or simply write: qlt {shlex.quote(value)}"
    return f"{full}={value} goes with {' or '.join(options)}"


def _following(word: str, arguments: Sequence[str]) -> str:
    rest = [each for each in arguments[arguments.index(word) + 1 :] if each != "="]
    value = rest[0].removeprefix("=") if rest else ""
    return "" if "=" in value or value.startswith("--") else value


def _override(name: str, value: str) -> str | None:
    if not (key := _full_key(name)):
        return None
    if isinstance(_defaults().get(key), bool) and value.lower() != "false":
        value = "true"
    return f"{key}={value or '...'}"


def _full_key(name: str) -> str | None:
    return name if name in _homes() else next((key for key in _homes() if key.endswith(f".{name}")), None)


@cache
def _homes() -> Mapping[str, list[str]]:
    """Return each key and group of ``conf/``, with the options that bring it. One that is always there has none."""
    homes: dict[str, list[str]] = {key: [] for key in _defaults()}
    for group, option, keys in _options():
        homes.setdefault(group, [])
        for key in keys:
            if key.startswith(f"{group}."):
                homes.setdefault(key, []).append(f"{group}={option}")
    return homes


@cache
def _defaults() -> Mapping[str, object]:
    values = yaml.safe_load((files("qlt.conf") / "config.yaml").read_text(encoding="utf-8"))
    return {key: value for key, value in values.items() if key not in ("defaults", "hydra")}


def _options() -> Iterator[tuple[str, str, Collection[str]]]:
    for path in sorted(Path(str(files("qlt.conf"))).glob("*/*.yaml")):
        text, group = path.read_text(encoding="utf-8"), path.parent.name
        prefix = "" if text.startswith("# @package _global_") else f"{group}."
        yield group, path.stem, flatten(yaml.safe_load(text) or {}, prefix)
