"""One module for each command, with a function of its own name. Import heavy modules lazily."""
