"""Simulation studies that users state."""
