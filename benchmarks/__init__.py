"""Measurements of speed and quality. Run them from the root of a checkout: `python -m benchmarks.<name>`."""
