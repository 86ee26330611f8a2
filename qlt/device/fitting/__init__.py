"""The likelihood, the solver, and the search among models."""
