"""Pauli basis, channel forms, the canonical Lindblad form, fidelities and random ensembles."""
