"""From a declaration to a likelihood that can be fitted and simulated."""
