"""What the tables and figures show, computed from an analysis and put in a lab's units."""
