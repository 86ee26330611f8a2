# Counts that were measured already. `qlt FILE` is short for this.
_target_: qlt.sources.file.FileSource
path: ???
