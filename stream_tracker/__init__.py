"""Links telescope tracklets of satellites and debris into a catalogue."""
