"""Initial orbit determination (IOD) from one arc."""
