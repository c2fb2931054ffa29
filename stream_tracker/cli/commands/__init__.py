"""One module for each command, with a function of its own name or a `register(app)`. Import heavy modules lazily."""
