"""Quantum Liouvillian Tomography."""
