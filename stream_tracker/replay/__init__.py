"""The loop over files."""
