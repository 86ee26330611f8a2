"""Users' YAML as their editors save it: in any common encoding, and with or without Hydra's ``# @package`` line.

Two plugins put a source that reads such files ahead of Hydra's own, for each folder of options.
"""

import inspect
import io
import re
from itertools import takewhile
from pathlib import Path
from typing import ClassVar

from hydra.core.config_search_path import ConfigSearchPath, SearchPathQuery
from hydra.core.object_type import ObjectType
from hydra.core.plugins import Plugins
from hydra.plugins.config_source import ConfigResult, ConfigSource
from hydra.plugins.search_path_plugin import SearchPathPlugin
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from qlt.counts.reading.streams import read_text
from qlt.errors import QltError

_SCHEME = "text"
_HEADER_LINE = re.compile(r"\s*#\s*@(.*)")


def read_yaml(path: Path) -> tuple[DictConfig, str]:
    """Return the keys of a YAML file, and the text that they came from."""
    try:
        text = read_text(path)
        stream = io.StringIO(text)
        stream.name = path.name
        loaded = OmegaConf.load(stream)
    except (QltError, YAMLError, OmegaConfBaseException, OSError) as error:
        raise QltError(f"{path} cannot be read as YAML: {' '.join(str(error).split())}") from None
    # To OmegaConf, bare text such as shots=1000 is a key without a value.
    if not isinstance(loaded, DictConfig) or (len(loaded) == 1 and ":" not in text):
        raise QltError(f"{path} must hold lines of the form key: value")
    return loaded, text


class TextSource(ConfigSource):
    """This source loads the files of a folder. It leaves listing them to Hydra's own, which comes next."""

    @staticmethod
    def scheme() -> str:
        return _SCHEME

    def load_config(self, config_path: str) -> ConfigResult:
        config, text = read_yaml(path := self._file(config_path))
        header = _header(text, path)
        if header["package"] is None and _is_written_from_the_top(config, Path(config_path).parent.name):
            header["package"] = "_global_"
        return ConfigResult(self.provider, self.full_path(), config, header)

    def is_config(self, config_path: str) -> bool:
        return self._file(config_path).is_file()

    def available(self) -> bool:
        return True

    def is_group(self, config_path: str) -> bool:
        return False

    def list(self, config_path: str, results_filter: ObjectType | None) -> list[str]:
        return []

    def _file(self, config_path: str) -> Path:
        return Path(self.path, config_path.removesuffix(".yaml") + ".yaml")


class TextSearchPath(SearchPathPlugin):
    config_dir: ClassVar[Path | None] = None
    """Hydra adds the folder of ``--config-dir`` to its search path only after it has asked the plugins."""

    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        for main in [each.path for each in search_path.get_path() if each.provider == "main"]:
            if "://" not in (folder := main.removeprefix("file://")):
                search_path.prepend("qlt", f"{_SCHEME}://{folder}", SearchPathQuery(provider="main"))
        if self.config_dir:
            search_path.append("qlt", f"{_SCHEME}://{self.config_dir}")


def register(config_dir: Path | None = None) -> None:
    """Make Hydra read its main folder of options, and ``config_dir``, through ``TextSource``."""
    TextSearchPath.config_dir = config_dir
    for plugin in (TextSource, TextSearchPath):
        Plugins.instance().register(plugin)


def install() -> None:
    """Import both plugins into the calling module, which is the ``hydra_plugins/qlt_yaml.py`` of an older project.

    Hydra runs that module while it looks for plugins, when it is too early to register one.
    """
    inspect.stack(0)[1].frame.f_globals.update(TextSource=TextSource, TextSearchPath=TextSearchPath)


def _header(text: str, path: Path) -> dict[str, str | None]:
    """Return the ``# @key value`` lines with which a file begins."""
    lines = takewhile(bool, map(_HEADER_LINE.match, filter(str.strip, text.splitlines())))
    entries = [line[1].split() for line in lines if line]
    if any(len(entry) != 2 for entry in entries):
        raise QltError(f"{path} has a faulty header: write it as # @package _global_")
    return {"package": None, **dict(entries)}


def _is_written_from_the_top(config: DictConfig, group: str) -> bool:
    """An experiment has no keys of its own, and no group has a key that bears the group's name."""
    keys = set(config)
    return group == "experiment" or (group in keys and "_target_" not in keys)
