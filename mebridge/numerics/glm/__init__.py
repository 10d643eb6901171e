"""What the generalised linear models share: one fit, blocks of refits, and densities."""
