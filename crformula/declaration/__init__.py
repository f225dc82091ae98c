"""What a family is written in: parameters, variables, and the events of a life."""
