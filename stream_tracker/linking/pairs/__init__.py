"""Tracklet-to-tracklet association: which pairs one orbit can explain."""
