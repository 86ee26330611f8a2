"""The run of a whole chip: its patches in parallel, its stages, and its record in MLflow and DVC."""
