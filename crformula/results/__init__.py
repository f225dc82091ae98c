"""What one fit answers: summary, predictions, abundance, plots and saving."""
