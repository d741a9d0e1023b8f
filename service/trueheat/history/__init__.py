"""A plant's past: heats from files and data frames, results as tables, and drafted plant files."""
