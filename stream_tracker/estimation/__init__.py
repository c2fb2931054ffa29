"""Filters and fits that turn tracklets into orbits."""
