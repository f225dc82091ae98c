"""Dates, numbers and names of occasions to a schedule."""
