"""Reads users' files: observations, sites, settings and prior catalogues."""
