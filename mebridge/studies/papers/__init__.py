"""The simulation studies of the papers, beside their published tables."""
