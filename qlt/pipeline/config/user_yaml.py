"""Users' YAML as their editors save it: in any common encoding, and with or without Hydra's ``# @package`` line."""

import io
from pathlib import Path

from hydra._internal.core_plugins import file_config_source
from hydra._internal.sources_registry import SourcesRegistry
from hydra.plugins.config_source import ConfigResult
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from qlt.counts.reading.streams import read_text
from qlt.errors import QltError


def read_yaml(path: Path) -> tuple[DictConfig, str]:
    """The keys, and the text that they came from."""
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


class FileConfigSource(file_config_source.FileConfigSource):
    """It has the name of Hydra's class, because Hydra's registry lets only such a one keep the scheme ``file``."""

    def load_config(self, config_path: str) -> ConfigResult:
        name = self._normalize_file_name(config_path)
        if not self.is_config(name):
            return super().load_config(config_path)
        path = Path(self.path, name)
        config, text = read_yaml(path)
        try:
            header = self._get_header_dict(text)
        except ValueError:
            raise QltError(f"{path} has a faulty header: write it as # @package _global_") from None
        if header["package"] is None and _is_written_from_the_top(config, Path(name).parent.name):
            header["package"] = "_global_"
        return ConfigResult(self.provider, f"{self.scheme()}://{self.path}", config, header)


def _is_written_from_the_top(config: DictConfig, group: str) -> bool:
    """An experiment has no keys of its own, and no group has a key that bears the group's name."""
    keys = set(config)
    return group == "experiment" or (group in keys and "_target_" not in keys)


def install() -> None:
    """Make Hydra read folders of options in this way. The projects of ``qlt init`` call this by name."""
    SourcesRegistry.instance().types[FileConfigSource.scheme()] = FileConfigSource
