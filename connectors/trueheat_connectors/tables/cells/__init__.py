"""The first stage: from a file of any format to rows of cells."""
