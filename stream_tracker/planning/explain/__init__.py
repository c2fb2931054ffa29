"""Why tracklets were linked, or not."""
