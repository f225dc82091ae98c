"""Arrays only: circuits, hidden chains, their exact derivatives, the optimiser and rank."""
