"""Admissible regions and their maps."""
