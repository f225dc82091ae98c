"""The six likelihoods, written slowly and plainly from their definitions. Nothing here uses the package.

An animal is a dict of ``ch``, ``freq`` and its covariates. Each family says how an animal's hidden
condition changes between occasions, and `Plain` sums over the conditions, in logarithms.
"""
