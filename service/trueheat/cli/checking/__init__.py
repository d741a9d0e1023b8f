"""`trueheat check`."""
