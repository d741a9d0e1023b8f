"""Set-points for a batch, from its charge and aims."""
