"""Capture-recapture models from R-style formulas."""
