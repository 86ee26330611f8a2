"""Tomography settings, the ``Counts`` type, and its readers and writer."""
