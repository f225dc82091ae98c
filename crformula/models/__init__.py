"""The statsmodels base class, the machinery that it stands on, and one short file per family."""
