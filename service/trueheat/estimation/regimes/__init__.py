"""Continuous plants: when they are steady, and in which operating condition."""
