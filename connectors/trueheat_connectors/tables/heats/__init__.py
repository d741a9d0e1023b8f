"""The last stage: from readings to heats by id or time, or to samples by interval."""
