"""The hypothesis store: joins uncorrelated tracklets and proposes tracks."""
