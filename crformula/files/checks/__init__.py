"""Evidence against a reading, whatever layout it came from."""
