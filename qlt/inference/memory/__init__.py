"""How much memory there is, by the two measures that the field uses."""
