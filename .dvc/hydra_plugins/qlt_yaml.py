"""Lets DVC read the files of conf/ as qlt does."""

from qlt.pipeline.user_yaml import install

install()
