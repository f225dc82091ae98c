"""From formula text and a table of cells to a design. Only this folder touches formulaic and patsy."""
