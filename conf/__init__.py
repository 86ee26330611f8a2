"""The Hydra config groups, installed as ``qlt.conf``."""

from pathlib import Path

from omegaconf import OmegaConf


def _folder(chosen: object, default: str) -> str:
    return default if chosen is None else str(Path(str(chosen)).expanduser())


OmegaConf.register_new_resolver("qlt.folder", _folder, replace=True)
