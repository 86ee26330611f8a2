"""The machines that run circuits, real and simulated, behind one interface."""
