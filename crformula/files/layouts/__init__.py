"""Tables to a study, with a module for each layout that records come in."""
