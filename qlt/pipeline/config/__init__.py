"""The typed config, and the YAML that it is built from."""
