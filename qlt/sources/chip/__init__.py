"""A whole chip as a source: its layout, the patches that share circuits, and a simulated one."""
