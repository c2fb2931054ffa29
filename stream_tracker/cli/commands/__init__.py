"""Each module has `register(app)`. Commands import the product inside their bodies, so `--help` stays quick."""
