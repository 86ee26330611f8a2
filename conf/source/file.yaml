# Counts that were measured already. `qlt FILE` is short for this.
_target_: qlt.sources.file.FileSource
path: ???
# For what a file does not say, or says wrongly. docs/counts.md explains these.
times: null
time_unit: null
dt: null
bit_order: auto
flip_outcomes: ""
flip_preparations: ""
swap_xy: null
decimal: null
sheet: null
prep: null
basis: null
germ: null
pulse_length: null
# For a lab's folder, or a NetCDF or HDF5 file. docs/labs.md explains these.
experiment: null
dims: null
shots: null
virtual_detuning: null
calibration_points: null
# To read a part of a file.
select: null
patch: null
