"""Argument parsing and printing, nothing else."""

from stream_tracker.cli.app import main

__all__ = ["main"]
