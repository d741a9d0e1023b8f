"""A unit's tags in one session: finding, reading, following and dating them."""
