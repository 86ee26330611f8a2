"""A run in DVC."""
