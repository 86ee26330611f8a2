"""Lets DVC read the files of conf/ as qlt does."""

from qlt.pipeline.config.user_yaml import install

install()
