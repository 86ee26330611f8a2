"""Config, stages, stored files, tracking and the command line."""
