"""Every parser: from files and records, as labs keep them, to ``Counts``."""
