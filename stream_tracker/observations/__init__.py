"""Sites, tracklets, attributables and the measurement model."""
