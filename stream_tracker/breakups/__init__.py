"""Notices breakups among uncorrelated tracklets, and keeps their clouds."""
