"""What takes many fits: selection, bootstrap, profiles, tests of fit and power."""
