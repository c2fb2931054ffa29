"""Breakup detection: the time and place that fragments share, and their parent."""
