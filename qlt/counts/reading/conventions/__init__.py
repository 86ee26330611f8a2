"""Counts that were recorded in another convention for bit order, signs or axes."""
