"""The third stage: from rows and their layout to readings with times, in known units."""
