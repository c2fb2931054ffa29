"""Groups images into tracklets, and gives each an id of its own."""
