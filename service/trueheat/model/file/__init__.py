"""The plant file as written: its schema, formulas, repeats and cross-references."""
