"""The second stage: from the first rows of a table to what each column is for."""
