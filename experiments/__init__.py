"""Studies and benchmarks. Run each from the repository root, as ``python -m experiments.<group>.<name>``."""
