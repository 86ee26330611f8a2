"""How far the estimates can be trusted: bootstrap, verdict, goodness of fit, and ``analyze``."""
