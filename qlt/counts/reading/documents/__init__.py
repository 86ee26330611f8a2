"""Nested records, from JSON files or in memory."""
