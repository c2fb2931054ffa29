"""Propagators: numerical, and orbit-averaged for searches and Taylor maps."""
