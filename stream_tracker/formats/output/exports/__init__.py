"""Writes a catalogue in the formats that other tools take."""
