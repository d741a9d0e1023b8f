"""What runs a stored log again: audit, undo and the shadow unit."""
