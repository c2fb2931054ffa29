"""Where to look, and why tracklets belong together."""
