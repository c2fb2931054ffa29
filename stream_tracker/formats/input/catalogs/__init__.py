"""Readers of prior catalogues, one for each format."""
