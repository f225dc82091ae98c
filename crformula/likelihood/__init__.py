"""A family and a study, made into a likelihood that can be fitted and simulated."""
