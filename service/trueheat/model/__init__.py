"""The compiled plant, with the events that it takes and the outcomes that it gives."""
