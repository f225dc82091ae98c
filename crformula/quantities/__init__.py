"""What can be asked of a fitted model, as functions of its coefficients."""
