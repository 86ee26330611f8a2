"""Tomography as circuits: one builder and one job runner for every backend."""
