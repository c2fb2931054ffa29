"""Sensor calibration: each site's biases and noise, from the residuals of tracks."""
