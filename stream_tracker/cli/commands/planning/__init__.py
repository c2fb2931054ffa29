"""The commands that ask a catalogue where to look, and what was seen."""
