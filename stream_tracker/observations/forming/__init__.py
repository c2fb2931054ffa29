"""Forms tracklets from bare detections. `former` is the way in, and says how to drive it."""
