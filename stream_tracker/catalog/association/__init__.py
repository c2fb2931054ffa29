"""Tracklet-to-track association: gating and assignment."""
