"""The command line: from what people type to a Hydra job, and from a failure to one clear message."""
