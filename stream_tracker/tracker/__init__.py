"""Joins intake, catalogue and linker in one process."""
