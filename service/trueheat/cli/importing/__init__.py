"""`trueheat import`."""
