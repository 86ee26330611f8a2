"""The device model: what it is, how it is fitted, and what a lab reads from it."""
