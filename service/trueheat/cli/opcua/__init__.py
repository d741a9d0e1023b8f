"""`trueheat opcua`."""
