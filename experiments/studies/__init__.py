"""Monte Carlo studies on simulated devices: the generator's error, the verdict's level and power, and coverage."""
