"""One short file for each family of models: its parameters, and the events of an animal's life."""
