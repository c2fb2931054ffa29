"""Text as people save it: encodings, tables, numbers, times, JSON and XML."""
