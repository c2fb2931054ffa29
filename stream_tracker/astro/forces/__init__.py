"""Accelerations: the gravity field, third bodies, radiation pressure and drag."""
