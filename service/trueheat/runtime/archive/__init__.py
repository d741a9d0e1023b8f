"""A unit's history on disk, and reading across it and Redis."""
