"""T1, Ramsey, echo and CPMG runs as labs store them. Each format is a thin layer over an xarray ``Dataset``."""
