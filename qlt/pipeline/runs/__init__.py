"""A run's folder: its counts, its stored results, and where they came from."""
