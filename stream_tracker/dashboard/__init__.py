"""The web page and its read-only API."""
