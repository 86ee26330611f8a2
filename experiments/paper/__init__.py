"""One command for each result of the paper, with its own estimator and qlt's default side by side. All simulated."""
