"""What formulas can call beyond arithmetic: steam, gases and look-up tables."""
