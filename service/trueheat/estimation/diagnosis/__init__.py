"""Which readings are wrong: tests, gross errors, lasting faults and their findings."""
