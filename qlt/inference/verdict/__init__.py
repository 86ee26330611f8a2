"""The tests for memory, and the verdict that they give together."""
