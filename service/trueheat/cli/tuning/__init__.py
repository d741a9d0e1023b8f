"""`trueheat tune`."""
