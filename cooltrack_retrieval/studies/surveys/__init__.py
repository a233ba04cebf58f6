"""One fit for each row of a catalogue."""
