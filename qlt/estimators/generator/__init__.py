"""The third stage: the time-local generator, by ``joint`` or ``local``."""
