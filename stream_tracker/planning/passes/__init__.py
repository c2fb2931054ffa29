"""A night's passes over a site."""
