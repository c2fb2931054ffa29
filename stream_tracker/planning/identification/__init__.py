"""Which known objects a tracklet could be."""
