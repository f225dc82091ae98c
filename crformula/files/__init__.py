"""Files and tables to a `Study`, and out again."""
