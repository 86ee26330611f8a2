"""The forward model: from a device and a list of experiments to probabilities and their Jacobian."""
