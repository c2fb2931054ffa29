"""Readers and writers: observations, sites, settings, catalogues, the output folder and checkpoints."""
