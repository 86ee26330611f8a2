"""Lets DVC read the files of conf/ as qlt does. Hydra finds the plugins among this module's names."""

from qlt.pipeline.config.user_yaml import TextSearchPath, TextSource

__all__ = ["TextSearchPath", "TextSource"]
