"""The Hydra config groups, installed as ``qlt.conf``."""
