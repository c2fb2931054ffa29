"""Batch least squares (differential correction), and the evidence for a set of tracklets."""
