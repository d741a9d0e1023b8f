"""`trueheat demo`."""
